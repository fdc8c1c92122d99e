"""How one file spells types and default values."""

from collections.abc import Iterator, Set
from typing import Any

from libbinder._aidl.errors import ExportError
from libbinder._aidl.export import text
from libbinder._aidl.export.catalog import Catalog, Declaration, has_role
from libbinder._aidl.front.syntax import BUILTINS
from libbinder._typed import model


def is_plain(kind: model.Type) -> bool:
    """Whether AIDL counts it as a primitive."""
    return kind in model.SCALARS or (
        isinstance(kind, model.Enum) and kind.backing is not model.STRING
    )


class Speller:
    def __init__(self, own: Declaration, catalog: Catalog) -> None:
        self._own = own
        self._catalog = catalog
        own_name = catalog.name(own)
        self._visible = {own_name.rpartition(".")[2]: own_name}
        self._hidden = {*BUILTINS, *self._names_inside(own)}

    def imports(self) -> list[str]:
        own_name = self._catalog.name(self._own)
        return sorted(name for name in self._visible.values() if name != own_name)

    def spell(self, kind: model.Type, *, sends_nothing: bool = False, heap: bool = False) -> str:
        """`sends_nothing` is for an out parameter, where a List and an array differ."""
        wire = self._catalog.wire(kind)
        inner = element = model.without_null(wire)
        while isinstance(element, model.Array):
            element = element.item
        # AIDL has one @nullable for an array and its elements.
        nullable = isinstance(wire, model.Nullable) or isinstance(element, model.Nullable)
        prefix = ("@nullable(heap=true) " if heap else "@nullable ") if nullable else ""
        if isinstance(inner, model.Array):
            spelled = prefix + self._array(inner, sends_nothing)
        else:
            spelled = prefix + self._bare(inner)
        is_pythons = any(isinstance(p, model.Converted) or has_role(p) for p in model.walk(kind))
        return text.with_remark(spelled, str(kind)) if is_pythons else spelled

    def value(self, value: Any, kind: model.Type) -> str | None:
        """None if AIDL has no way to write it."""
        kind = model.without_null(kind)
        if isinstance(kind, model.Converted):
            try:
                # A set's order differs from run to run, and a file must not.
                value = kind.to_wire(sorted(value, key=repr) if isinstance(value, Set) else value)
            except (TypeError, ValueError, AttributeError):
                return None
            return self.value(value, kind.wire)
        if isinstance(kind, model.Enum):
            number = getattr(value, "value", value)
            if not is_plain(kind) or self._is_narrow_tag(kind):
                return text.scalar(number, kind.backing)
            names = [member.name for member in kind.members]
            name = next((member.name for member in kind.members if member.value == number), None)
            return name and f"{self._name(kind)}.{text.member_name(name, names)}"
        if not isinstance(kind, model.Array):
            return text.scalar(value, kind)
        if isinstance(value, bytes | bytearray):
            value = list(memoryview(value).cast("b"))
        if not isinstance(value, list | tuple) or self._stays_a_list(kind):
            return None
        items = [self.value(item, kind.item) for item in value]
        return None if None in items else f"{{{', '.join(map(str, items))}}}"

    def _names_inside(self, outer: Declaration) -> Iterator[str]:
        if isinstance(outer, model.Record):
            yield from outer.parameters
        for inner in self._catalog.nested(outer):
            yield self._catalog.name(inner).rpartition(".")[2]
            yield from self._names_inside(inner)

    def _name(self, declaration: Declaration) -> str:
        name = self._catalog.name(declaration)
        outermost = self._catalog.name(self._catalog.outermost_of(declaration))
        simple = outermost.rpartition(".")[2]
        if simple in self._hidden or self._visible.setdefault(simple, outermost) != outermost:
            return name
        return simple + name.removeprefix(outermost)

    def _is_narrow_tag(self, enum: model.Enum) -> bool:
        """The Tag that AIDL would make is an int, so one of another width goes as a number."""
        return self._catalog.is_tag(enum) and enum.backing is not model.INT32

    def _bare(self, kind: model.Type) -> str:
        match kind:
            case model.Array():
                return self._array(kind, False)
            case model.Map(value):
                return self._map(model.without_null(value))
            case model.Variant():
                union = self._catalog.union_for(kind)
                return self._name(union) + _angled(list(union.parameters))
            case model.Enum() if kind.backing is model.STRING or self._is_narrow_tag(kind):
                return str(kind.backing)
            case model.Interface(classic=True):
                return "IBinder"
            case model.Record(origin=model.Record() as origin):
                return self._name(origin) + _angled(list(map(self._argument, kind.arguments)))
            case model.Declaration():
                return self._name(kind)
            case model.ANY:
                raise ExportError("AIDL has Any only inside an untyped List or Map")
        return str(kind)

    def _argument(self, kind: model.Type) -> str:
        if any(isinstance(part, model.Nullable) for part in model.walk(kind)):
            raise ExportError("AIDL has no nullable type argument; put the None in the field")
        return self._bare(kind)

    def _map(self, value: model.Type) -> str:
        if value is model.ANY:
            return "Map"
        if is_plain(value):
            raise ExportError(
                f"AIDL has no Map of {value}; wrap the value in a dataclass, or use a list of them"
            )
        return f"Map<String, {self._bare(value)}>"

    def _stays_a_list(self, array: model.Array) -> bool:
        return array.item is model.ANY or (array.is_list and not is_plain(array.item))

    def _array(self, array: model.Array, sends_nothing: bool) -> str:
        if array.item is model.ANY:
            return "List"
        sizes: list[int | None] = []
        item: model.Type = array
        while isinstance(item := model.without_null(item), model.Array):
            sizes.append(item.length)
            item = item.item
        if len(sizes) > 1 and None in sizes:
            raise ExportError(
                "AIDL has no array of arrays unless all their sizes are fixed;"
                " wrap the inner one in a dataclass"
            )
        if isinstance(item, model.Map | model.Holder) or item is model.CHAR_SEQUENCE:
            raise ExportError(f"AIDL has no array of {item}; wrap it in a dataclass")
        if has_role(item) and sizes == [None] and not sends_nothing:
            return "List<IBinder>"  # Android 10 has no array of interfaces.
        is_bare_file = isinstance(item, model.File) and item.bare
        if self._stays_a_list(array) and not is_bare_file:
            return f"List<{self._bare(item)}>"
        if array.is_list and sends_nothing:
            raise ExportError(f"AIDL has no List of {item}; use list instead of AidlList")
        return self._bare(item) + "".join("[]" if size is None else f"[{size}]" for size in sizes)


def _angled(arguments: list[str]) -> str:
    return f"<{', '.join(arguments)}>" if arguments else ""
