"""The fields of attrs classes, pydantic models and msgspec structs, and how each library checks a
value that has arrived. None is imported here: whoever has such a class has done that.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Annotated, Any, NamedTuple, get_args

from libbinder._typed import model
from libbinder._typed.model import typemap
from libbinder._typed.model.hints import annotations_of
from libbinder._typed.model.scope import Scope


class FieldSpec(NamedTuple):
    attribute: str
    # Makes its default.
    default: Callable[[], Any] | None = None
    # Its annotation, if that is not the one in the class's body.
    hint: object = None


def always(value: object) -> Callable[[], Any]:
    return lambda: value


def read(struct: model.Struct, scope: Scope) -> list[FieldSpec] | None:
    """Set how the struct is built, and give its fields; or None if it is no library's."""
    cls: Any = struct.cls
    if hasattr(cls, "__attrs_attrs__"):
        return _read_attrs(struct, cls)
    if hasattr(cls, "__pydantic_fields__"):
        return _read_pydantic(struct, cls)
    if hasattr(cls, "__struct_fields__"):
        return _read_msgspec(struct, cls, scope)
    return None


def _has(hint: object, marker: type | tuple[type, ...]) -> bool:
    """Whether an instance of `marker` stands anywhere in the annotation."""
    return isinstance(hint, marker) or any(_has(part, marker) for part in get_args(hint))


def _read_attrs(struct: model.Struct, cls: Any) -> list[FieldSpec]:
    attr, fields = sys.modules["attr"], cls.__attrs_attrs__
    # A class that caches its hash expects `__init__` to have made room for it.
    hash_names = getattr(getattr(cls.__hash__, "__code__", None), "co_names", ())
    caches = [name for name in hash_names if name == "_attrs_cached_hash"]

    def build(row: list[Any]) -> object:
        """Not by `__init__`, as the values have been through their converters already."""
        made = cls.__new__(cls)
        for field, value in zip(fields, row, strict=True):
            object.__setattr__(made, field.name, value)
        for name in caches:
            object.__setattr__(made, name, None)
        attr.validate(made)
        if hasattr(cls, "__attrs_post_init__"):
            made.__attrs_post_init__()
        return made

    def default_of(field: Any) -> Callable[[], Any] | None:
        if isinstance(field.default, attr.Factory):
            return None if field.default.takes_self else field.default.factory
        return None if field.default is attr.NOTHING else always(field.default)

    annotated = {name for owner in cls.__mro__[:-1] for name in annotations_of(owner)}
    struct.build, struct.frozen = build, cls.__setattr__.__name__ == "_frozen_setattrs"
    return [
        FieldSpec(each.name, default_of(each), None if each.name in annotated else each.type)
        for each in fields
    ]


def _read_pydantic(struct: model.Struct, cls: Any) -> list[FieldSpec]:
    if cls.model_config.get("extra") == "allow":
        raise TypeError(f"{cls.__qualname__} allows extra fields, which would be lost")
    specs, fields = [], cls.__pydantic_fields__
    for name, field in fields.items():
        has_default = not (field.is_required() or field.default_factory_takes_validated_data)
        default = partial(field.get_default, call_default_factory=True) if has_default else None
        specs.append(FieldSpec(name, default, _pydantic_hint(field)))
    validate = _pydantic_validator(cls, specs)
    # Another factory may count its calls, or give a new value each time.
    defaults = {
        name: field.get_default(call_default_factory=True)
        for name, field in fields.items()
        if not field.is_required() and field.default_factory in (None, list, dict, set)
    }

    def build(row: list[Any]) -> object:
        """The bytes do not say which fields were set, so those at their defaults were not."""
        made = validate(row)
        for name, default in defaults.items():
            value = getattr(made, name)
            with suppress(ValueError):  # It holds an array.
                if type(value) is type(default) and value == default:
                    made.__pydantic_fields_set__.discard(name)
        return made

    struct.build, struct.frozen = build, cls.model_config.get("frozen", False)
    return specs


def read_pydantic_dataclass(struct: model.Struct, specs: list[FieldSpec]) -> None:
    if "__pydantic_validator__" in vars(struct.cls):
        struct.build = _pydantic_validator(struct.cls, specs)


def _pydantic_hint(field: Any) -> Any:
    return Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation


def _pydantic_validator(cls: Any, specs: list[FieldSpec]) -> Callable[[list[Any]], Any]:
    pydantic, names = sys.modules["pydantic"], [spec.attribute for spec in specs]
    decoders = pydantic.Json, pydantic.EncodedBytes, pydantic.EncodedStr

    @cache
    def encoders() -> dict[str, Any]:
        """For fields that are validated as base64 or JSON, and hold what that stands for."""
        hints = {name: _pydantic_hint(field) for name, field in cls.__pydantic_fields__.items()}
        return {name: pydantic.TypeAdapter(h) for name, h in hints.items() if _has(h, decoders)}

    def validate(row: list[Any]) -> Any:
        fields = dict(zip(names, row, strict=True))
        for name, adapter in encoders().items():
            fields[name] = adapter.dump_python(fields[name], round_trip=True)
        whole = fields["root"] if getattr(cls, "__pydantic_root_model__", False) else fields
        check = cls.__pydantic_validator__.validate_python
        return check(whole, strict=False, by_name=True, by_alias=False)

    return validate


def _read_msgspec(struct: model.Struct, cls: Any, scope: Scope) -> list[FieldSpec]:
    msgspec, names = sys.modules["msgspec"], cls.__struct_fields__

    @cache
    def constrained() -> dict[str, object]:
        hints = {
            name: typemap.unwrap(hint, scope.of_base(owner))
            for owner in reversed(cls.__mro__[:-1])
            for name, hint in annotations_of(owner).items()
            if name in names
        }
        return {name: hint for name, hint in hints.items() if _has(hint, msgspec.Meta)}

    def build(row: list[Any]) -> object:
        """To convert the whole would refuse fields of types that msgspec does not know."""
        fields = dict(zip(names, row, strict=True))
        for name, hint in constrained().items():
            try:
                msgspec.convert(fields[name], hint)
            except msgspec.ValidationError as error:
                raise ValueError(f"{cls.__qualname__}.{name}: {error}") from None
        return cls(**fields)

    def default_of(value: Any) -> Callable[[], Any] | None:
        if type(value).__module__.startswith("msgspec"):
            return getattr(value, "factory", None)
        return always(value)

    defaults = dict(zip(reversed(names), reversed(cls.__struct_defaults__), strict=False))
    struct.build, struct.frozen = build, cls.__struct_config__.frozen
    return [
        FieldSpec(name, default_of(defaults[name]) if name in defaults else None) for name in names
    ]
