"""The service stanzas of Android's init language. Text goes in, and nothing else is touched."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from binderctl._init.tokens import Place, RcError, Statement, quoted, statements
from libbinder._internal.manager import check_service_name
from libbinder._internal.support import printable

__all__ = ["Import", "RcError", "RcFile", "Restart", "Stanza", "expand", "parse"]

_STANZA_NAME = re.compile(r"[A-Za-z0-9_.@:-]{1,127}")
_VARIABLE = re.compile(r"\$\$|\$\{([^{}]*)\}")
_DEFAULT_WINDOW = 4
_IO_CLASSES = {"rt": 1, "be": 2, "idle": 3}
# Android's other options, which must not be taken for misspellings of ours.
_ANDROID_ONLY = re.compile(
    r"capabilities|console|enter_namespace|file|gentle_kill|keycodes|memcg\..*|namespace"
    r"|oom_score_adjust|reboot_on_failure|restart_period|rlimit|seclabel|shared_kallsyms|shutdown"
    r"|sigstop|socket|stdio_to_kmsg|task_profiles|timeout_period|updatable|writepid"
)


class Restart(NamedTuple):
    place: Place
    name: str
    only_if_running: bool


class Import(NamedTuple):
    place: Place
    path: str


@dataclass
class Stanza:
    """What a file says about one service."""

    name: str
    argv: list[str]
    place: Place
    classes: list[str] = field(default_factory=lambda: ["default"])
    user: str | None = None
    groups: list[str] = field(default_factory=list)
    # The kernel's number for the class, and the level.
    ioprio: tuple[int, int] | None = None
    priority: int | None = None
    environment: dict[str, str] = field(default_factory=dict)
    oneshot: bool = False
    disabled: bool = False
    override: bool = False
    # The minutes within which a critical service may not exit too often.
    critical_window: int | None = None
    restarts: list[Restart] = field(default_factory=list)
    interfaces: list[str] = field(default_factory=list)
    # Where each option was last given.
    places: dict[str, Place] = field(default_factory=dict)


@dataclass
class RcFile:
    stanzas: list[Stanza] = field(default_factory=list)
    imports: list[Import] = field(default_factory=list)
    # Printable lines that start with their place.
    warnings: list[str] = field(default_factory=list)

    def warn(self, place: Place, problem: str) -> None:
        self.warnings.append(printable(f"{place}: warning: {problem}"))


class _NoEffect(Exception):
    """The option is sound, and means nothing off Android."""


def parse(text: str, file: str = "<text>", variables: Mapping[str, str] | None = None) -> RcFile:
    """Raises only RcError. `file` is for messages, and imports are listed rather than followed.

    `variables` are for the window of `critical`. Other words keep theirs until they are used.
    """
    parsed = RcFile()
    stanza: Stanza | None = None
    in_action = False
    for statement in statements(text, file):
        place, (keyword, *_), quote_spans_lines = statement
        if quote_spans_lines:
            parsed.warn(place, "a quoted word runs on into the next line")
        try:
            if keyword in ("service", "on", "import"):
                stanza, in_action = _begin_section(parsed, statement), keyword == "on"
            elif stanza is not None:
                if keyword == "critical":
                    _expand_windows(parsed, statement, variables or {})
                _apply_option(stanza, statement)
            elif not in_action:
                raise ValueError(f"expected service, on or import, not {quoted(keyword)}")
        except _NoEffect as ignored:
            parsed.warn(place, str(ignored))
        except ValueError as error:
            raise RcError(place, str(error)) from None
    return parsed


def expand(word: str, variables: Mapping[str, str]) -> str:
    """Replace `${NAME}`, `${NAME:-DEFAULT}` and `$$`. Raises KeyError for a name with no value."""

    def value(found: re.Match[str]) -> str:
        if found[1] is None:
            return "$"
        name, has_default, default = found[1].partition(":-")
        return (variables.get(name) or default) if has_default else variables[name]

    return _VARIABLE.sub(value, word)


def _begin_section(parsed: RcFile, statement: Statement) -> Stanza | None:
    place, (keyword, *arguments), _ = statement
    if keyword == "on":
        parsed.warn(place, f"the block {quoted(' '.join(statement.words))} is not run here")
        return None
    if keyword == "import":
        if len(arguments) != 1 or not arguments[0]:
            raise ValueError("write it as: import PATH")
        parsed.imports.append(Import(place, arguments[0]))
        return None
    if len(arguments) < 2 or not arguments[1]:
        raise ValueError("write it as: service NAME PATH [ARGUMENT...]")
    name, *argv = arguments
    if not _STANZA_NAME.fullmatch(name):
        raise ValueError(
            f"{quoted(name)} cannot name a service: use 1 to 127 of A-Z a-z 0-9 _ - . @ :"
        )
    parsed.stanzas.append(Stanza(name, argv, place))
    return parsed.stanzas[-1]


def _apply_option(stanza: Stanza, statement: Statement) -> None:
    keyword, *arguments = statement.words
    if keyword not in _OPTIONS:
        if _ANDROID_ONLY.fullmatch(keyword):
            raise _NoEffect(f"{quoted(keyword)} has no effect here")
        # Passing over a misspelt `user` would run the service as somebody else.
        known = [*_OPTIONS, "service", "import"]
        if similar := difflib.get_close_matches(keyword[:30].lower(), known, 1, 0.74):
            raise ValueError(f"{quoted(keyword)} is not an option; did you mean {similar[0]}?")
        raise _NoEffect(f"{quoted(keyword)} is not a known option, and has no effect here")
    form, fewest, most, apply = _OPTIONS[keyword]
    if len(arguments) < fewest or (most is not None and len(arguments) > most):
        raise ValueError(f"write it as: {keyword} {form}".rstrip())
    stanza.places[keyword] = statement.place
    apply(stanza, arguments)


def _number(word: str, what: str, lowest: int, highest: int) -> int:
    if not re.fullmatch(r"[-+]?[0-9]{1,9}", word) or not lowest <= int(word) <= highest:
        raise ValueError(f"{what} is a whole number from {lowest} to {highest}, not {quoted(word)}")
    return int(word)


def _class(stanza: Stanza, arguments: list[str]) -> None:
    stanza.classes = arguments


def _user(stanza: Stanza, arguments: list[str]) -> None:
    (stanza.user,) = arguments


def _group(stanza: Stanza, arguments: list[str]) -> None:
    stanza.groups += arguments


def _ioprio(stanza: Stanza, arguments: list[str]) -> None:
    io_class, level = arguments
    if io_class not in _IO_CLASSES:
        raise ValueError(f"the class of an ioprio is rt, be or idle, not {quoted(io_class)}")
    stanza.ioprio = _IO_CLASSES[io_class], _number(level, "the level of an ioprio", 0, 7)


def _priority(stanza: Stanza, arguments: list[str]) -> None:
    stanza.priority = _number(arguments[0], "a priority", -20, 19)


def _setenv(stanza: Stanza, arguments: list[str]) -> None:
    name, value = arguments
    if not name or "=" in name:
        raise ValueError(f"{quoted(name)} cannot name an environment variable")
    stanza.environment[name] = value


def _critical(stanza: Stanza, arguments: list[str]) -> None:
    windows: list[int | None] = [_DEFAULT_WINDOW]
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key == "window":
            windows.append(_window(value))
        elif key != "target":
            raise ValueError(f"critical takes window=MINUTES and target=NAME, not {quoted(key)}")
    # As on Android, `off` voids its own line, and does not undo an earlier one.
    if None not in windows:
        stanza.critical_window = windows[-1]


def _window(word: str) -> int | None:
    return None if word == "off" else _number(word, "a window that is not off", 1, 1_000_000)


def _expand_windows(parsed: RcFile, statement: Statement, variables: Mapping[str, str]) -> None:
    """The environment cannot make a file invalid, so a window that it spoils is only warned of."""
    for index, word in enumerate(statement.words):
        key, _, value = word.partition("=")
        if key != "window" or not _VARIABLE.search(value):
            continue
        try:
            _window(window := expand(value, variables))
        except (KeyError, ValueError) as error:
            problem = (
                f"{quoted(error.args[0])} is not set" if isinstance(error, KeyError) else error
            )
            window = str(_DEFAULT_WINDOW)
            parsed.warn(statement.place, f"{quoted(word)} is taken as {window} minutes: {problem}")
        statement.words[index] = f"window={window}"


def _onrestart(stanza: Stanza, arguments: list[str]) -> None:
    command, *rest = arguments
    if command != "restart":
        raise _NoEffect(f"the command {quoted(command)} after onrestart has no effect here")
    only_if_running = rest[:1] == ["--only-if-running"]
    if len(rest) != 1 + only_if_running:
        raise ValueError("write it as: onrestart restart [--only-if-running] NAME")
    stanza.restarts.append(Restart(stanza.places["onrestart"], rest[-1], only_if_running))


def _interface(stanza: Stanza, arguments: list[str]) -> None:
    kind, name = arguments
    if "@" in kind:
        raise _NoEffect(f"the HIDL interface {quoted(kind)} has no effect here")
    if kind != "aidl":
        raise ValueError("write it as: interface aidl NAME")
    check_service_name(name)
    stanza.interfaces.append(name)


class _Option(NamedTuple):
    form: str
    fewest: int
    most: int | None
    apply: Callable[[Stanza, list[str]], None]


def _flag(name: str) -> _Option:
    return _Option("", 0, 0, lambda stanza, _: setattr(stanza, name, True))


_OPTIONS = {
    "class": _Option("NAME...", 1, None, _class),
    "critical": _Option("[window=MINUTES|off] [target=NAME]", 0, 2, _critical),
    "disabled": _flag("disabled"),
    "group": _Option("NAME...", 1, None, _group),
    "interface": _Option("aidl NAME", 2, 2, _interface),
    "ioprio": _Option("rt|be|idle LEVEL", 2, 2, _ioprio),
    "oneshot": _flag("oneshot"),
    "onrestart": _Option("restart NAME", 1, None, _onrestart),
    "override": _flag("override"),
    "priority": _Option("NUMBER", 1, 1, _priority),
    "setenv": _Option("NAME VALUE", 2, 2, _setenv),
    "user": _Option("NAME", 1, 1, _user),
}
