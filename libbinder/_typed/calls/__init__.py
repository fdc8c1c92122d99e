"""Typed calls, at both ends.

- `marshaller` makes a method's requests and replies, and `exceptions` its failures, with
  `error_fields`.
- `proxies` make calls and `stubs` serve them, with `async_methods` for those that run on a loop.
- `objects` goes between those two and binders, and `awaiting` is what async code calls.
- `stream_source` and `stream_reader` are the two ends of an iterator, around a `stream_buffer`.
- `plain` makes calls for tools, which have only a description.

The marshaller and the stubs load on first use, which keeps `import libbinder` light.
"""
