"""What AIDL's names are called in Python. A name changes only if Python cannot use it as it is."""

import keyword
from collections.abc import Collection, Iterable

from libbinder._aidl.front.syntax import Declaration, Kind, Named

# Names that mean something to the class that a member would be in. The lists are spelled out, so
# that the output does not depend on the version of Python that runs the compiler.
_RESERVED = {
    Kind.INTERFACE: {"mro", "on_dump"},
    Kind.PARCELABLE: {"mro", "write_to_parcel", "read_from_parcel"},
    Kind.UNION: {"mro", "write_to_parcel", "read_from_parcel", "get_tag", "get_value"},
    Kind.ENUM: {"mro", "name", "value", "real", "imag", "numerator", "denominator", "conjugate"}
    | {"as_integer_ratio", "bit_count", "bit_length", "from_bytes", "is_integer", "to_bytes"},
}


def identifier(name: str, reserved: Collection[str] = ()) -> str:
    """`name`, with a trailing underscore if it needs one."""
    if name.startswith("_"):
        # Python would hide it, mangle it or take it for one of its own.
        name = name.strip("_")
        name = f"{name}_" if name[:1].isalpha() else f"x{name}_"
    while keyword.iskeyword(name) or name in reserved:
        name += "_"
    return name


def implied_name(attribute: str) -> str:
    """The AIDL name that libbinder takes an attribute to have, unless `names=` gives another."""
    stem = attribute.removesuffix("_")
    return stem if keyword.iskeyword(stem) else attribute


def class_name(outermost: Declaration) -> str:
    """Also the last part of its module's name."""
    # Every module imports `annotations` from __future__.
    return identifier(outermost.name.replace(".", "_"), {"annotations"})


def package_name(package: str) -> str:
    return ".".join(identifier(part) for part in package.split(".") if part)


class Names:
    """The Python name of each member and parameter, in any file."""

    def __init__(self, root_package: str = "") -> None:
        self._root_package = root_package
        self._members: dict[Declaration, dict[Named, str]] = {}

    def module(self, declaration: Declaration) -> str:
        outermost = declaration.outermost
        package = package_name(outermost.package)
        if not self._root_package and package == "libbinder":  # An export's streams are there.
            package += "_"
        parts = (self._root_package, package, class_name(outermost))
        return ".".join(filter(None, parts))

    def members(self, owner: Declaration) -> dict[Named, str]:
        if owner not in self._members:
            self._members[owner] = _name_members(owner)
        return self._members[owner]

    def path(self, declaration: Declaration, within: Declaration) -> list[str]:
        """The attributes that lead from `within` to a type that is nested in it."""
        if declaration is within or not declaration.parent:
            return []
        own = self.members(declaration.parent)[declaration]
        return [*self.path(declaration.parent, within), own]


def _name_members(owner: Declaration) -> dict[Named, str]:
    members = owner.members()
    arguments = [argument for method in owner.methods for argument in method.arguments]
    # One table of `names=` serves a whole class, so a new name may be nobody else's old one.
    taken = {member.name for member in (*members, *arguments)}
    names: dict[Named, str] = {}
    reserved = set(_RESERVED[owner.kind])
    for member in members:
        names[member] = _choose(member.name, reserved, taken)
        reserved.add(names[member])
    by_name = {name: _choose(name, {"self"}, taken) for name in _unique(arguments)}
    return names | {argument: by_name[argument.name] for argument in arguments}


def _choose(name: str, reserved: set[str], taken: set[str]) -> str:
    if identifier(name, reserved) == name:
        return name
    chosen = identifier(name, reserved)
    while chosen in taken or chosen in reserved:
        chosen += "_"
    taken.add(chosen)
    return chosen


def _unique(members: Iterable[Named]) -> Iterable[str]:
    return dict.fromkeys(member.name for member in members)
