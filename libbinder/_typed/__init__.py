"""Typed interfaces: annotations in, proxies and stubs out.

- Declaring: `interfaces`, `declare`, `records`, `enums`, `unions` and `constants` read classes, and
  `hints`, `scope` and `typemap` their annotations, into the types of `model`.
- Marshalling: `writers` and `readers` make each type's code, with `inline` for the fast rows.
  `calls` puts them together for a method, and `blame` explains a wrong value.
- Objects: `proxies`, `stubs`, and `objects`, which goes between them and binders.
- Tools: `description` and `rebuilding` take the model to JSON and back.
"""
