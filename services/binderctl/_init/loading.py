"""Reads an .rc file and all that it imports, and checks the stanzas against each other."""

from __future__ import annotations

import os
from collections.abc import Collection

from binderctl._init.rc import Import, RcError, RcFile, Stanza, expand, parse
from binderctl._init.tokens import quoted
from libbinder._internal.support import SizeLimit, decode

_LIMIT = SizeLimit("an .rc file", 4)


def load(path: str, built_in: Collection[str] = ()) -> RcFile:
    """Everything as one file, in Android's order: a file's own stanzas, then its imports'.

    Raises RcError, or OSError if `path` itself cannot be read.
    """
    whole = RcFile()
    stanzas: dict[str, Stanza] = {}
    seen: set[str] = set()
    pending: list[tuple[str, Import | None]] = [(path, None)]
    while pending:
        path, origin = pending.pop()
        if (real := os.path.realpath(path)) in seen:
            continue
        seen.add(real)
        try:
            if os.path.isdir(path):
                pending += [(file, origin) for file in reversed(_files_in(path))]
                continue
            parsed = parse(decode(_LIMIT.read(path)), path, os.environ)
        except OSError as error:
            if origin is None:
                raise
            raise RcError(origin.place, f"cannot import {path}: {error.strerror}") from None
        whole.warnings += parsed.warnings
        for stanza in parsed.stanzas:
            _define(stanzas, stanza)
        imports = [(target, each) for each in parsed.imports if (target := _target(each, whole))]
        pending += reversed(imports)
    whole.stanzas = list(stanzas.values())
    _check_references(whole, {*stanzas, *built_in})
    return whole


def _files_in(folder: str) -> list[str]:
    names = [name for name in os.listdir(folder) if name.endswith(".rc") and name[0] != "."]
    return [path for name in sorted(names) if os.path.isfile(path := os.path.join(folder, name))]


def _target(imported: Import, whole: RcFile) -> str | None:
    try:
        path = expand(imported.path, os.environ)
    except KeyError as unset:
        whole.warn(imported.place, f"the import is skipped: {quoted(unset.args[0])} is not set")
        return None
    return os.path.join(os.path.dirname(imported.place.file), path)


def _define(stanzas: dict[str, Stanza], stanza: Stanza) -> None:
    earlier = stanzas.get(stanza.name)
    if earlier is not None and not stanza.override:
        raise RcError(
            stanza.place,
            f"{stanza.name} is defined at {earlier.place} already; `override` would replace that",
        )
    stanzas[stanza.name] = stanza


def _check_references(whole: RcFile, names: set[str]) -> None:
    providers: dict[str, Stanza] = {}
    for stanza in whole.stanzas:
        for name in stanza.interfaces:
            first = providers.setdefault(name, stanza)
            if first is not stanza:
                problem = f"the interface {name} belongs to {first.name} at {first.place}"
                raise RcError(stanza.places["interface"], problem)
        for restart in stanza.restarts:
            if restart.name not in names:
                whole.warn(restart.place, f"there is no service {quoted(restart.name)} to restart")
        stanza.restarts = [restart for restart in stanza.restarts if restart.name in names]
