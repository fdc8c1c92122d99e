"""Typed interfaces: annotations in, proxies and stubs out. Three layers, lowest first:

- `model`: what types and interfaces are, and how declarations become them.
- `codec`: the generated reader and writer of each type.
- `calls`: the marshaller of each method, proxies and stubs.
"""
