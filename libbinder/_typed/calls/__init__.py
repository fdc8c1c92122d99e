"""Typed calls, at both ends.

- `marshaller` makes a method's requests and replies, and `exceptions` its failures.
- `proxies` make calls and `stubs` serve them, with `async_methods` for those that run on a loop.
- `objects` goes between those two and binders, and `awaiting` is what async code calls.
- `plain` makes calls for tools, which have only a description.

The marshaller and the stubs load on first use, which keeps `import libbinder` light.
"""
