"""The fields of an exception, which follow its Status in a reply.

First comes an untyped map of what it holds as a built-in exception. Then, for each marked class
that it is an instance of, come that class's name and a parcelable of its annotated fields. No class
is ever looked for by a peer's word, but among the marked ones and those of `FIELDS`.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from libbinder._base.errors import BinderError
from libbinder._base.log import log_warning
from libbinder._base.text import printable_lines
from libbinder._parcel import Parcel
from libbinder._typed.codec.blame import blame
from libbinder._typed.codec.readers import read_value
from libbinder._typed.codec.writers import write_value
from libbinder._typed.model.conversions import ANY
from libbinder._typed.model.error_classes import FIELDS, builtin_fields, by_name, marks_of

# So that a reply about a huge value still fits the caller's receive area.
_MOST_BUILTIN_BYTES = 70_000
# The flag of a class that a `class` statement made.
_HEAP_TYPE = 1 << 9

# A whole exception as plain data, which is how a group holds its members.
Row = tuple[Any, ...]


def write(
    error: BaseException, message: str, reply: Parcel, to_row: Callable[[Exception], Row]
) -> None:
    marks = marks_of(type(error))
    if not marks and (passed_on := vars(error).get("_details")):
        reply.write(passed_on)
        return
    held = _plain_fields(error, bool(marks))
    if isinstance(error, ExceptionGroup):
        with suppress(RecursionError):
            held.append(("group", (error.message, list(map(to_row, error.exceptions)))))
    plain = {key: value for key, value in held if _fits(value)}
    if plain == {"args": (message,)} and not marks:
        return
    write_value(ANY, reply, plain)
    for struct in marks:
        part, fields = Parcel(), {}
        try:
            names = [field.attribute for field in struct.members]
            fields = {name: getattr(error, name) for name in names if hasattr(error, name)}
            part.write_string16(struct.name)
            write_value(struct, part, fields)
        except Exception as problem:
            reason = blame("its", "fields", struct, fields) or problem
            log_warning(f"{struct.name} cannot arrive as itself: {reason}")
        else:
            reply.append_from(part)


def _plain_fields(error: BaseException, is_marked: bool) -> list[tuple[str, object]]:
    lineage = type(error).__mro__
    fields = list(builtin_fields(error).items())
    fields += [("class", base.__name__) for base in lineage if base in FIELDS][:1]
    if is_marked and isinstance(error, BinderError) and hasattr(error, "status"):
        fields.append(("status", int(error.status)))
    # A class that words its own message may keep more in `args` than it means to show.
    wording = next(base for base in lineage if "__str__" in vars(base))
    if is_marked or wording.__module__.partition(".")[0] in ("builtins", "libbinder"):
        fields.append(("args", error.args))
    return fields


def _fits(value: object) -> bool:
    """Whether it is plain data, and small. An error must not hand out an object by chance."""
    try:
        write_value(ANY, scratch := Parcel(), value)
    except Exception:
        return False
    return not scratch.object_offsets() and scratch.data_size() <= _MOST_BUILTIN_BYTES


def read(
    reply: Parcel,
    remote: Any,
    remake: Callable[..., Exception],
    from_row: Callable[[Row], Exception],
) -> Exception:
    """`remote` with its fields, or a marked class's instance. `remake` gives it another base."""
    start = reply.data_position()
    error: Exception = remote
    try:
        plain = dict(read_value(ANY, reply))
        marked = _read_marked(reply)
        group = _group(plain.get("group"), from_row)
    except Exception as problem:
        error.add_note(f"Its fields could not be read: {printable_lines(str(problem))}")
        return error
    exact = next((cls for cls in FIELDS if cls.__name__ == plain.get("class")), None)
    if marked is not None:
        error = _blank(marked[0])
        told = {"remote_type": remote.remote_type, "remote_traceback": remote.remote_traceback}
        if isinstance(error, BinderError):
            status = plain.get("status")
            told = vars(remote) | ({"status": status} if type(status) is int else {})
        told |= {
            "args": (printable_lines(remote.message),),
            "exception_code": remote.exception_code,
        }
        _set(error, told | {"_came_with": vars(remote).get("_came_with")})
    elif exact is not None and not isinstance(remote, exact) and not hasattr(remote, "code"):
        # These cannot be made from a message alone, so the Status names a base of theirs.
        error = remake(exact, remote.message)
        vars(error).update(vars(remote))
    elif group is not None and type(remote).__base__ is BinderError:
        # Its Status names no built-in class that this would take the place of.
        error = remake(ExceptionGroup, remote.message, *group)
        vars(error).update(vars(remote))
    _set(error, _checked(plain, type(error)))
    if marked is not None:
        _set(error, marked[1])
        _keep_printable(error, printable_lines(remote.message))
    elif not reply.object_offsets():
        vars(error)["_details"] = bytes(reply)[start:]  # For a service that only passes it on.
    return error


def _group(sent: Any, from_row: Callable[[Row], Exception]) -> tuple[str, list[Exception]] | None:
    """The arguments of an ExceptionGroup."""
    if sent is None:
        return None
    title, rows = sent
    if not rows or not _fits(sent):  # Each level of nesting holds a copy of all below it.
        raise ValueError("its group is empty or too large")
    for row in rows:
        if tuple(map(type, row)) != (int, str, int, str, bytes):
            raise ValueError("its group holds something that is no exception")
    return printable_lines(title), list(map(from_row, rows))


def _keep_printable(error: Exception, message: str) -> None:
    """Its `__str__` may need an attribute that has not come, or show a peer's text as it is."""
    with suppress(Exception):
        if (message := printable_lines(words := str(error))) == words:
            return
    with suppress(TypeError):  # The class may refuse to be inherited from.
        cls: type = type(error)
        _set(error, {"_message": message, "__class__": _with_plain_str(cls)})


@cache
def _with_plain_str(cls: type) -> type:
    names = {"__module__": cls.__module__, "__qualname__": cls.__qualname__, "__slots__": ()}
    return type(cls.__name__, (cls,), names | {"__str__": lambda error: error._message})


def _blank(cls: Any) -> Exception:
    """An instance that none of the class's own code has run for."""
    base = cls
    while base.__flags__ & _HEAP_TYPE:
        base = base.__base__
    return base.__new__(cls)  # type: ignore[no-any-return]


def _read_marked(reply: Parcel) -> tuple[Any, dict[str, object]] | None:
    while reply.data_avail():
        if struct := by_name.get(reply.read_string16()):
            return struct.cls, read_value(struct, reply)
        reply.read_int32()
        size = reply.read_int32()
        reply.set_data_position(reply.data_position() + max(0, size - 4))
    return None


def _checked(plain: dict[str, Any], cls: type) -> dict[str, object]:
    kinds: dict[str, Any] = {"args": tuple}
    for base in cls.__mro__:
        kinds |= FIELDS.get(base, {})
    fields = {
        name: value for name, value in plain.items() if isinstance(value, kinds.get(name, ()))
    }
    # Python prints these as they are, and a marked class's one argument too.
    if len(args := fields.get("args", ())) == 1 and isinstance(args[0], str) and marks_of(cls):
        fields["args"] = (printable_lines(args[0]),)
    if issubclass(cls, SyntaxError):
        texts = {name: value for name, value in fields.items() if isinstance(value, str)}
        fields |= {name: printable_lines(text) for name, text in texts.items()}
        for name in "offset", "end_offset":  # A traceback draws a line that long.
            if abs(fields.get(name, 0)) > _MOST_BUILTIN_BYTES:
                del fields[name]
    return fields


def _set(error: Exception, fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        with suppress(AttributeError, OverflowError):  # A field may be a property.
            object.__setattr__(error, name, value)
