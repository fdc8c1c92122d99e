"""Decides what is exported, under which AIDL name, and inside which other type."""

import copy
import sys
from typing import Any, TypeAlias

from libbinder._aidl.errors import ExportError
from libbinder._aidl.export.text import is_type_name
from libbinder._aidl.front.listed import BUILT_IN
from libbinder._typed import model
from libbinder._typed.model import framework
from libbinder._typed.model.registry import declared
from libbinder._typed.model.roles import word_for

Declaration: TypeAlias = model.Declaration[Any]


class Catalog:
    def __init__(self, roots: list[Declaration]) -> None:
        if classic := [root.name for root in roots if _is_classic(root)]:
            raise ExportError(f"{classic[0]} is marshalled by hand, so its methods are not known")
        self._parents: dict[Declaration, Declaration] = {}
        self._names: dict[Declaration, str] = {}
        self._unions: dict[model.Variant, model.Union] = {}
        self._made: dict[object, Any] = {}
        gathered = self._gather(roots)
        self._all = [
            each
            for each in gathered
            if not (_is_classic(each) or has_role(each) or _is_androids(each))
        ]
        named = (found for found in self._all if found not in self._parents and _has_name(found))
        # Where a class goes if it was given no name that AIDL can use.
        self._home = next((found.name.rpartition(".")[0] for found in named), "")
        self._owners: dict[str, Declaration] = {}
        for declaration in self._all:
            self._claim(declaration)
        for declaration in list(self._all):
            for kind in declaration.member_types():
                self.wire(kind, declaration.vintf)
        self.outermost = [found for found in self._all if found not in self._parents]

    def name(self, declaration: Declaration) -> str:
        if declaration not in self._names:
            own = declaration.name.rpartition(".")[2]
            if not _has_name(declaration) and declaration.cls:
                own = declaration.cls.__name__
            if parent := self._parents.get(declaration):
                name = f"{self.name(parent)}.{own}"
            else:
                name = declaration.name if _has_name(declaration) else self._at_home(own)
            self._names[declaration] = name
        return self._names[declaration]

    def parent(self, declaration: Declaration) -> Declaration | None:
        return self._parents.get(declaration)

    def outermost_of(self, declaration: Declaration) -> Declaration:
        parent = self._parents.get(declaration)
        return self.outermost_of(parent) if parent else declaration

    def nested(self, outer: Declaration) -> list[Declaration]:
        inside = [inner for inner, parent in self._parents.items() if parent is outer]
        order = {id(value): index for index, value in enumerate(vars(outer.cls or object).values())}
        return sorted(inside, key=lambda inner: order.get(id(inner.cls), 0))

    def is_tag(self, declaration: Declaration) -> bool:
        """Whether it is the enum that AIDL gives every union unasked."""
        return isinstance(self.parent(declaration), model.Union) and self.name(
            declaration
        ).endswith(".Tag")

    def union_for(self, variant: model.Variant) -> model.Union:
        """The named union that has the bytes of `A | B`."""
        return self._unions[variant]

    def wire(self, kind: model.Type, vintf: bool = False) -> model.Type:
        """`kind` in AIDL's own shapes. Whatever needs a declaration for that is given one."""
        if isinstance(kind, model.Interface) and kind.role:
            return self._interface_for(kind)
        parts = tuple(self.wire(part, vintf) for part in kind.parts())
        match kind:
            case model.Converted():
                return parts[0]
            case model.Array(_, length, is_list, container):
                return model.Array(parts[0], length, is_list, container)
            case model.Map() | model.Nullable():
                return type(kind)(parts[0])
            case model.Variant():
                self._add_union(kind := model.Variant(parts), vintf)
            case model.Row(name, fields):
                row = model.Row(name, zip(dict(fields), parts, strict=True))
                return self._struct_for(row, word_for(kind), vintf)
            case model.Record(origin=model.Record() as origin):
                return origin.instantiate(parts)
        return kind

    def _gather(self, roots: list[Declaration]) -> list[Declaration]:
        found: dict[Declaration, None] = {}
        pending = list(roots)
        for root in pending:
            for declaration in () if root in found else model.declarations(root):
                found[declaration] = None
                if parent := _enclosing(declaration):
                    self._parents[declaration] = parent
                    pending += [] if parent in found else [parent]
        return list(found)

    def _at_home(self, name: str) -> str:
        return f"{self._home}.{name}" if self._home else name

    def _claim(self, declaration: Declaration) -> None:
        name = self.name(declaration)
        if not is_type_name(name):
            raise ExportError(f"{name!r} is not a name that AIDL allows; give the class another")
        if (other := self._owners.setdefault(name, declaration)) is not declaration:
            raise ExportError(
                f"{_python_name(other)} and {_python_name(declaration)} would both be {name};"
                " give one another name, as in @libbinder.parcelable('com.example.Name')"
            )

    def _add(self, declaration: Declaration, name: str) -> None:
        while name in self._owners:
            name += "_"
        self._owners[name], self._names[declaration] = declaration, name
        self._all.append(declaration)
        if not has_role(declaration):  # That one's own name is its descriptor.
            declaration.name = name

    def _add_union(self, kind: model.Variant, vintf: bool) -> None:
        if kind not in self._unions:
            words = [self._word(option) for option in kind.options]
            name = self._at_home("Or".join(words) if len(words) > 1 else f"Optional{words[0]}")
            union = self._unions[kind] = model.Union(name)
            union.parameters = _type_parameters(kind)
            fields = [
                model.Field(f"as{word}{tag if words.count(word) > 1 else ''}", "", option)
                for tag, (word, option) in enumerate(zip(words, kind.options, strict=True))
            ]
            union.load_members = lambda: fields
            self._add(union, name)
        self._unions[kind].vintf |= vintf

    def _struct_for(self, row: model.Row, word: str, vintf: bool) -> model.Record:
        if (key := _shape(row)) not in self._made:
            made = self._made[key] = model.Struct(word)
            made.parameters = _type_parameters(row)
            made.load_members = lambda: [model.Field(name, "", kind) for name, kind in row.fields]
            self._add(made, self._at_home(word))
        struct: model.Struct = self._made[key]
        struct.vintf |= vintf
        arguments = tuple(map(model.TypeParameter, struct.parameters))
        return struct.instantiate(arguments) if arguments else struct

    def _interface_for(self, role: model.Interface) -> model.Type:
        """Those that differ only in Python's types, as set and list do, become one."""
        methods = list(map(copy.copy, role.members))
        for method in methods:
            method.result = self.wire(method.result)
            method.parameters = [
                model.Parameter(each.name, each.attribute, self.wire(each.type))
                for each in method.parameters
            ]
        made = model.Interface(role.name, role.cls)
        made.role, made.load_members = role.role, lambda: methods
        key = role.name, *map(_shape, made.member_types())
        found: model.Interface = self._made.setdefault(key, made)
        if found is made:
            self._add(made, made.name)
        return found

    def _word(self, kind: model.Type) -> str:
        match kind:
            case model.Array(item):
                return f"{self._word(item)}Array"
            case model.Map(value):
                return f"{self._word(value)}Map"
            case model.Nullable(inner):
                return self._word(inner)
            case model.Variant():
                word = self._unions[kind].name
            case model.Declaration():
                word = kind.cls.__name__ if kind.cls else kind.name
            case _:
                word = str(kind)
        word = word.rpartition(".")[2]
        return word[:1].upper() + word[1:]


def has_role(kind: model.Type) -> bool:
    return isinstance(kind, model.Interface) and kind.role is not None


def _shape(kind: model.Type) -> object:
    """The same for types that AIDL spells alike, such as bytes and bytearray."""
    return str(kind), *(part for part in model.walk(kind) if isinstance(part, model.Declaration))


def _is_classic(declaration: Declaration) -> bool:
    return isinstance(declaration, model.Interface) and declaration.classic


def _is_androids(declaration: Declaration) -> bool:
    """It is only imported: a file of ours would clash with Android's, which names its headers."""
    return declaration.name in BUILT_IN and issubclass(declaration.cls or object, framework.Value)


def _has_name(declaration: Declaration) -> bool:
    """An interface's descriptor may be any text; @Descriptor carries one that is not a name."""
    if isinstance(declaration, model.Interface):
        return is_type_name(declaration.name)
    return declaration.named


def _python_name(declaration: Declaration) -> str:
    cls = declaration.cls
    return f"{cls.__module__}.{cls.__qualname__}" if cls else declaration.name


def _enclosing(declaration: Declaration) -> Declaration | None:
    """The type that it is nested in, in Python and by its name alike."""
    cls = declaration.cls
    if cls is None or isinstance(declaration, model.Custom) or _is_classic(declaration):
        return None
    outer: Any = sys.modules.get(cls.__module__)
    for name in cls.__qualname__.split(".")[:-1]:
        outer = getattr(outer, name, None)
    if not isinstance(outer, type):
        # A class that was made inside a function cannot be reached by its name.
        holders = (each for each in list(declared) if vars(each).get(cls.__name__) is cls)
        inside = cls.__qualname__.rpartition(".")[0]
        outer = next((each for each in holders if each.__qualname__ == inside), None)
    parent = declared.get(outer)
    if not isinstance(parent, model.Record | model.Interface) or _is_classic(parent):
        return None
    if _has_name(declaration):
        return parent if declaration.name.rpartition(".")[0] == parent.name else None
    # An unnamed class is left at the top, where older compilers can read it too.
    return parent if isinstance(parent, model.Union) and cls.__name__ == "Tag" else None


def _type_parameters(kind: model.Type) -> tuple[str, ...]:
    names = (part.name for part in model.walk(kind) if isinstance(part, model.TypeParameter))
    return tuple(dict.fromkeys(names))
