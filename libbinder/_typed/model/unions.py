"""TaggedUnion: AIDL's union, whose fields have names."""

from __future__ import annotations

from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform

from libbinder._typed import model
from libbinder._typed.model import declare, records, registry
from libbinder._typed.model.constants import is_class_variable
from libbinder._typed.model.hints import annotations_of
from libbinder._typed.model.libraries import FieldSpec
from libbinder._typed.model.values import default_of

if TYPE_CHECKING:
    from dataclasses import field
else:
    field = None  # Only type checkers need it, and dataclasses is slow to import.


class _Field:
    def __init__(self, name: str, tag: int) -> None:
        self._name = name
        self._tag = tag

    def __get__(self, union: TaggedUnion | None, owner: type | None = None) -> object:
        if union is None:
            return self
        if union._tag_ != self._tag:
            holds = union._fields_[union._tag_]
            raise AttributeError(f"this {type(union).__name__} holds {holds}, not {self._name}")
        return union._value_

    def __set__(self, union: TaggedUnion, value: object) -> None:
        union._tag_, union._value_ = self._tag, value


@dataclass_transform(kw_only_default=True, field_specifiers=(field,))
class TaggedUnion:
    """Holds one of the fields that its subclass annotates: `Setting(volume=3)`."""

    __slots__ = ("_tag_", "_value_")

    _fields_: ClassVar[tuple[str, ...]]
    _tags_: ClassVar[type[IntEnum]]
    _tag_: int
    _value_: Any

    def __init_subclass__(
        cls, name: str | None = None, vintf: bool = False, names: registry.Names = None
    ) -> None:
        super().__init_subclass__()
        if hasattr(cls, "_fields_"):
            raise TypeError(f"{cls.__qualname__}: a union cannot inherit from another")
        hints = annotations_of(cls)
        cls._fields_ = tuple(key for key, hint in hints.items() if not is_class_variable(hint))
        if not cls._fields_:
            raise TypeError(f"{cls.__qualname__} needs at least one field")
        specs = [FieldSpec(key, records.class_default(cls, key)) for key in cls._fields_]
        for tag, key in enumerate(cls._fields_):
            setattr(cls, key, _Field(key, tag))
        tags = vars(cls).get("Tag")
        if not (isinstance(tags, type) and issubclass(tags, IntEnum)):
            tags = _tag_enum(cls)
        cls._tags_ = tags
        if "Tag" not in vars(cls):
            cls.Tag = tags  # type: ignore[attr-defined]
        union = model.Union(registry.type_name(cls, name), cls, vintf)
        scope = declare.scope_of(cls)
        records.add_fields(union, scope, specs, names)
        declare.register(union, cls, name, names, scope)

    def __init__(self, /, **chosen: Any) -> None:
        if len(chosen) > 1 or not chosen.keys() <= set(self._fields_):
            raise TypeError(f"{type(self).__name__} takes one of: {', '.join(self._fields_)}")
        if chosen:
            setattr(self, *chosen.popitem())
        else:
            self._tag_, self._value_ = 0, default_of(registry.declared[type(self)].members[0])

    @classmethod
    def _holding_(cls, tag: int, value: object) -> Self:
        union = object.__new__(cls)
        union._tag_, union._value_ = tag, value
        return union

    def get_tag(self) -> IntEnum:
        """Which field is set, as a member of the class's `Tag`."""
        return self._tags_(self._tag_)

    def get_value(self) -> Any:
        """The value of whichever field is set."""
        return self._value_

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TaggedUnion) or type(other) is not type(self):
            return NotImplemented
        return (self._tag_, self._value_) == (other._tag_, other._value_)

    def __repr__(self) -> str:
        return f"{type(self).__qualname__}({self._fields_[self._tag_]}={self._value_!r})"


def _tag_enum(cls: type[TaggedUnion]) -> type[IntEnum]:
    # Enum keeps "mro" and _sunder_ names for itself.
    keys = [f"{key}_" if key == "mro" or key[0] == key[-1] == "_" else key for key in cls._fields_]
    make: Any = IntEnum
    tags: type[IntEnum] = make(
        "Tag", keys, start=0, module=cls.__module__, qualname=f"{cls.__qualname__}.Tag"
    )
    return tags
