"""The bytes of each type of the model.

- `writers` and `readers` make each type's code, with `inline` for the fast rows, and `tagged` and
  `holders` for values that say their own type. `tags` and `serialized` have Java's types.
- `refusals` are what writers raise, and `blame` finds the part of the value that is wrong.
- `description` and `rebuilding` take the model itself to JSON and back.
- `binders` is all that this layer knows of proxies and stubs.
"""
