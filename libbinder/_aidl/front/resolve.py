"""Binds each name in a file to the type or constant that it means."""

from libbinder._aidl.errors import AidlError, Position, excerpt, suggest
from libbinder._aidl.front.library import Library, nested_in
from libbinder._aidl.front.listed import SDK_LIST
from libbinder._aidl.front.syntax import (
    BUILTINS,
    Constant,
    Declaration,
    Document,
    Enumerator,
    Import,
    Reference,
    TypeParameter,
    references,
)

# Builtins that files also name, or import, as Java does.
_JAVA_NAMES = {
    name: name.rpartition(".")[2]
    for name in (
        "android.os.IBinder",
        "android.os.ParcelFileDescriptor",
        "android.os.ParcelableHolder",
        "java.io.FileDescriptor",
        "java.lang.CharSequence",
        "java.lang.String",
        "java.util.List",
        "java.util.Map",
    )
}
# Android's compiler lets files import these, though nothing declares them.
_IDLE_IMPORTS = (
    "android.content.Context",
    "android.os.IInterface",
    "android.os.Parcel",
    "android.os.Parcelable",
)
_FOREIGN_TYPES = {
    "bool": "boolean",
    "bytes": "byte[]",
    "short": "int",
    "str": "String",
    "Integer": "int",
    "int32_t": "int",
    "int64_t": "long",
    "uint8_t": "byte",
    "ArrayList": "List",
    "HashMap": "Map",
    "IInterface": "IBinder",
}


def resolve(document: Document, library: Library, *, named: bool) -> list[Document]:
    """Fills in the targets of the file's types and references; returns the files they are in.

    As in Android, a file that is only imported needs no more of its own imports than it uses.
    """
    names = _Names(document, library)
    if named:
        names.check_imports()
    used: list[Document] = []
    for scope in document.walk():
        for type_ in scope.types():
            type_.target = names.type(type_.name, scope, type_.position)
            if isinstance(type_.target, Declaration):
                used.append(type_.target.document)
        for expression in scope.expressions():
            for reference in references(expression):
                reference.target = names.constant(reference, scope)
                used.append(reference.target.owner.document)
    return used


class _Names:
    def __init__(self, document: Document, library: Library) -> None:
        self._document = document
        self._library = library
        self._own = {declaration.name: declaration for declaration in document.declarations}
        self._constants: dict[Declaration, dict[str, Constant | Enumerator]] = {}
        self._imports: dict[str, Import] = {}
        for statement in document.imports:
            if statement.name not in BUILTINS and statement.name not in _JAVA_NAMES:
                self._import(statement)

    def _import(self, statement: Import) -> None:
        name = statement.name.rpartition(".")[2]
        meant = self._imports.setdefault(name, statement).name
        if name in self._own:
            meant = self._own[name].qualified_name
        if meant != statement.name:
            raise AidlError(
                statement.position,
                f"'{name}' already means {meant}",
                f"remove this import, and write {statement.name} in full where it is used",
            )

    def check_imports(self) -> None:
        for statement in self._imports.values():
            if statement.name not in _IDLE_IMPORTS:
                self._check_import(statement)

    def _check_import(self, statement: Import) -> None:
        if self._find(statement.name) or self._library.has_types_in(statement.name):
            return
        package, _, name = statement.name.rpartition(".")
        otherwise = _where_to_get(statement.name)
        if outer := self._find(package) if package else None:
            known = {inner.name for inner in outer.nested}
            otherwise = f"{outer.name} has no nested type of that name"
        else:
            known = self._library.names_in(package)
        raise AidlError(
            statement.position,
            f"cannot find the import {statement.name}",
            suggest(name, known - {name}, otherwise),
        )

    def _find(self, name: str) -> Declaration | None:
        return self._library.find(name) or self._library.find_listed(name)

    def type(
        self, name: str, scope: Declaration, position: Position
    ) -> str | Declaration | TypeParameter:
        for parameter in scope.type_parameters:
            if parameter.name == name:
                return parameter
        first, *inner = name.split(".")
        if outer := self._in_scope(first, scope):
            full_name = ".".join([outer.qualified_name, *inner])
            if found := nested_in(outer, inner) or self._find(full_name):
                return found
            raise _no_nested_type(outer, inner, position)
        if statement := self._imports.get(first):
            return self._imported(statement, inner, position)
        if name in BUILTINS or name in _JAVA_NAMES:
            return _JAVA_NAMES.get(name, name)
        package = self._document.package
        neighbour = self._library.find(f"{package}.{name}") if package else None
        if found := neighbour or self._find(name):
            return found
        raise AidlError(position, f"unknown type {excerpt(name)}", self._type_hint(name, scope))

    def _imported(self, statement: Import, inner: list[str], position: Position) -> Declaration:
        full_name = ".".join([statement.name, *inner])
        if found := self._find(full_name):
            return found
        if outer := self._find(statement.name):
            raise _no_nested_type(outer, inner, position)
        if statement.name in _IDLE_IMPORTS:
            hint = "it may be imported, but not sent: use IBinder or a parcelable"
        else:
            self._check_import(statement)
            hint = f"add: parcelable {'.'.join([statement.name.rpartition('.')[2], *inner])};"
        raise AidlError(position, f"nothing declares {full_name}", hint)

    def constant(self, reference: Reference, scope: Declaration) -> Constant | Enumerator:
        owner_name, _, name = reference.name.rpartition(".")
        owners = list(scope.scopes())
        if owner_name:
            owner = self.type(owner_name, scope, reference.position)
            owners = [owner] if isinstance(owner, Declaration) else []
        for candidate in owners:
            if found := self._constants_of(candidate).get(name):
                return found
        known = [known for candidate in owners for known in self._constants_of(candidate)]
        hint = "declare it, or put the name of its type before it"
        if name == "null":
            hint = "a @nullable field is null unless it is given a default"
        for type_ in scope.types():
            if isinstance(type_.target, Declaration) and name in self._constants_of(type_.target):
                hint = f"write {type_.name}.{name}"
        raise AidlError(
            reference.position,
            f"unknown constant {excerpt(reference.name)}",
            suggest(name, known, hint),
        )

    def _constants_of(self, owner: Declaration) -> dict[str, Constant | Enumerator]:
        if owner not in self._constants:
            members: list[Constant | Enumerator] = [*owner.constants, *owner.enumerators]
            self._constants[owner] = {member.name: member for member in members}
        return self._constants[owner]

    def _in_scope(self, name: str, scope: Declaration) -> Declaration | None:
        for outer in scope.scopes():
            if found := nested_in(outer, [name]):
                return found
        declared = self._own.get(name)
        # A declaration without a body gives way to the real one.
        if declared and declared.opaque:
            return self._library.find(declared.qualified_name) or declared
        return declared

    def _type_hint(self, name: str, scope: Declaration) -> str:
        if name in _FOREIGN_TYPES:
            return f"AIDL's word is {_FOREIGN_TYPES[name]}"
        if "." in name:
            return _where_to_get(name)
        if elsewhere := self._library.known(name):
            return f"add: import {elsewhere.qualified_name};"
        known = {*BUILTINS, *self._own, *self._imports}
        known.update(self._library.names_in(self._document.package))
        known.update(inner.name for outer in scope.scopes() for inner in outer.nested)
        otherwise = f"import it and pass its folder with -I, or pass the SDK's {SDK_LIST} with -p"
        return suggest(name, sorted(known - {name}), otherwise)


def _where_to_get(qualified_name: str) -> str:
    hint = f"pass the folder that holds {qualified_name.replace('.', '/')}.aidl with -I"
    is_androids = qualified_name.startswith("android.")
    return f"{hint}, or the SDK's {SDK_LIST} with -p" if is_androids else hint


def _no_nested_type(outer: Declaration, inner: list[str], position: Position) -> AidlError:
    return AidlError(
        position,
        f"{outer.qualified_name} has no nested type {excerpt('.'.join(inner))}",
        suggest(inner[0], (known.name for known in outer.nested), "declare it there"),
    )
