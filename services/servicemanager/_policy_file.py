"""Reads a policy file. Anything that is not understood is an error, with its line."""

from __future__ import annotations

import difflib
import grp
import pwd
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, get_args

from libbinder._internal.manager import PATTERN_ADVICE, Patterns, is_pattern
from libbinder._internal.support import SizeLimit, TooLargeError, decode, printable
from servicemanager._policy import Action, Rule

_ACTIONS: tuple[Action, ...] = get_args(Action)
_STATEMENT = re.compile(r"""\s*(\[|[^#]*=|["'].*=)""")
_LARGEST_ID = 2**32 - 2
# Bisection needs under 20. Each parses the file again, and a long string can spoil any number.
_MOST_CUTS = 40
_LIMIT = SizeLimit("a policy file", 1)

# The keys and indexes that lead to a value.
_Path = tuple[str | int, ...]


class PolicyError(ValueError):
    """Its text is one printable line that starts with the file and the line."""

    def __init__(self, file: str, line: int, problem: str) -> None:
        super().__init__(printable(f"{file}:{line}: {problem}"))


class _Fault(Exception):
    def __init__(self, path: _Path, problem: str, value: object = None) -> None:
        super().__init__(problem)
        self.path, self.value = path, value


def load(path: str) -> list[Rule]:
    try:
        data = _LIMIT.read(path)
    except TooLargeError as error:
        raise PolicyError(path, 1, str(error.strerror)) from None
    return parse(decode(data), path)


def parse(text: str, file: str = "<text>") -> list[Rule]:
    """Raises only PolicyError. Users and groups are looked up now."""
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        problem, _, position = str(error).rpartition(" (at ")
        line = re.match(r"line (\d+)", position)
        number = int(line[1]) if line else text.rstrip().count("\n") + 1
        found = f" in {_shown(_line(text, number))}" if problem else ""
        raise PolicyError(file, number, f"this is not TOML: {problem or position}{found}") from None
    try:
        return list(_rules(document))
    except _Fault as fault:
        raise PolicyError(file, _line_of(fault, text.split("\n")), str(fault)) from None


def _line(text: str, number: int) -> str:
    return "".join(text.split("\n")[number - 1 : number]).strip(" \t")


def _rules(document: dict[str, Any]) -> Iterator[Rule]:
    _check_keys((), document, ["allow"])
    tables = document.get("allow", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise _Fault(("allow",), "begin each rule with [[allow]], in double brackets")
    for index, table in enumerate(tables):
        yield _rule(("allow", index), table)


def _rule(path: _Path, table: dict[str, Any]) -> Rule:
    _check_keys(path, table, ["users", "groups", *_ACTIONS])
    values = {key: value if isinstance(value, list) else [value] for key, value in table.items()}
    users, groups = values.get("users", []), values.get("groups", [])
    uids = _ids((*path, "users"), [user for user in users if user != "*"], "user", _uid)
    gids = _ids((*path, "groups"), groups, "group", _gid)
    names = {key: _patterns((*path, key), values[key]) for key in _ACTIONS if values.get(key)}
    if not users and not groups:
        raise _Fault(path, 'this rule has no users and no groups; users = ["*"] means everybody')
    if not names:
        raise _Fault(path, "this rule allows nothing: give it add, find, list or replace")
    return Rule("*" in users, uids, gids, names)


def _check_keys(path: _Path, table: dict[str, Any], known: list[str]) -> None:
    for key in table:
        if key not in known:
            similar = difflib.get_close_matches(key[:30].lower(), known, 1)
            expected = f"did you mean {similar[0]}?" if similar else f"use {', '.join(known)}"
            if not path:
                expected = "each rule begins with [[allow]]"
            raise _Fault((*path, key), f"{_shown(key)} is not known here; {expected}")


def _ids(
    path: _Path, values: Iterable[object], kind: str, look_up: Callable[[str], int]
) -> frozenset[int]:
    ids = set()
    for value in values:
        number = value
        if isinstance(value, str):
            try:
                number = int(value) if re.fullmatch(r"[0-9]{1,10}", value) else look_up(value)
            except (KeyError, ValueError):
                raise _Fault(path, f"there is no {kind} {_shown(value)}", value) from None
        if type(number) is not int or not 0 <= number <= _LARGEST_ID:
            raise _Fault(path, f"{_shown(value)} is not a {kind}'s name or number", value)
        ids.add(number)
    return frozenset(ids)


def _uid(name: str) -> int:
    return pwd.getpwnam(name).pw_uid


def _gid(name: str) -> int:
    return grp.getgrnam(name).gr_gid


def _patterns(path: _Path, values: list[Any]) -> Patterns:
    for value in values:
        if not is_pattern(value):
            problem = f"{_shown(value)} is not a pattern of names: {PATTERN_ADVICE}"
            raise _Fault(path, problem, value)
    try:
        return Patterns.of(values)
    except ValueError as error:
        raise _Fault(path, str(error)) from None


def _shown(value: object) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "a table"
    if isinstance(value, int) and value.bit_length() > 64:
        return "a number so large"
    text = repr(value) if isinstance(value, str) else str(value).lower()
    return text if len(text) <= 60 else text[:60] + "..."


def _line_of(fault: _Fault, lines: list[str]) -> int:
    """tomllib keeps no positions, so find the shortest start of the file that has the fault."""
    without, having = 0, len(lines)
    # Lines that may begin a statement. Cut before one that does not, the file fails to parse.
    cuts = [index for index, line in enumerate(lines) if index and _STATEMENT.match(line)]
    for _ in range(_MOST_CUTS):
        if not cuts:
            break
        middle = len(cuts) // 2
        has_it = _has(lines[: cuts[middle]], fault.path)
        if has_it is None:
            del cuts[middle]
        elif has_it:
            having, cuts = cuts[middle], cuts[:middle]
        else:
            without, cuts = cuts[middle], cuts[middle + 1 :]
    if fault.value is not None and not isinstance(fault.value, list | dict):
        written = re.compile(
            rf"""[^#]*?[\s=,\["']{re.escape(_shown(fault.value).strip("'"))}(?!\w)"""
        )
        for index in range(without, having):
            if written.match(" " + lines[index]):
                return index + 1
    return without + 1


def _has(lines: list[str], path: _Path) -> bool | None:
    try:
        value: Any = tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError):
        return None
    try:
        for step in path:
            value = value[step]
    except (LookupError, TypeError):
        return False
    return True
