"""The words of a command line, read as a method's arguments by their types."""

from __future__ import annotations

import json
import os
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import libbinder
from binderctl._calling import android_types
from binderctl._calling.listing import signature, spelling
from binderctl._calling.python_types import Form, checked, form_of, wire_of
from binderctl._calling.roles import Function, function_of, stream_item
from binderctl._calling.values import HEX_PREFIX, name_object, one_line, plain
from libbinder._internal.commands import USAGE_STATUS, CommandError
from libbinder._internal.marshalling import alternative, is_sent, stream_binder
from libbinder._internal.support import SizeLimit
from libbinder._internal.typed import model

# No parcel can be larger.
_BYTES_LIMIT = SizeLimit("a file that is sent as bytes", 256)
_JSON_LIMIT = SizeLimit("a file of JSON", 64)
_PRINT = "print"
_TEXTS = (model.STRING, model.CHAR_SEQUENCE, model.CHAR)
_FLOATS = (model.FLOAT32, model.FLOAT64)
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_TAKEN_AS_IS: dict[model.Type, type] = {
    model.BOOL: bool,
    **dict.fromkeys(model.INTEGER_BITS, int),
    **dict.fromkeys(_FLOATS, float),
    **dict.fromkeys(_TEXTS, str),
}


def read_arguments(method: model.Method, words: Sequence[str]) -> dict[str, object]:
    """Words go to the parameters in order, but for those that start with `PARAMETER=`."""
    given = _assign(method, words)
    arguments: dict[str, object] = {}
    for parameter, word in given.items():
        try:
            if parameter.direction == "out":
                arguments[parameter.name] = _out_length(parameter, word)
            else:
                arguments[parameter.name] = _from_word(parameter.type, word, parameter.name)
        except RecursionError:
            raise _misuse(method, f"{parameter.name} nests too deeply") from None
        except ValueError as error:
            raise _misuse(method, str(error)) from None
    return arguments


def _assign(method: model.Method, words: Sequence[str]) -> dict[model.Parameter, str]:
    by_name = {parameter.name: parameter for parameter in method.parameters}
    given: dict[model.Parameter, str] = {}
    unnamed = []
    for word in words:
        name, equals, rest = word.partition("=")
        if not equals or name not in by_name:
            unnamed.append(word)
        elif by_name[name] in given:
            raise _misuse(method, f"{name} is given twice")
        else:
            given[by_name[name]] = rest
    rest_in_order = [each for each in method.parameters if each not in given and is_sent(each)]
    if len(unnamed) > len(rest_in_order):
        raise _misuse(method, f"{unnamed[len(rest_in_order)]!r:.60} is one argument too many")
    given.update(zip(rest_in_order, unnamed, strict=False))
    for each in rest_in_order[len(unnamed) :]:
        if each.default is model.NO_DEFAULT and each.direction != "out":
            raise _misuse(method, f"{each.name} is missing")
    return given


def _misuse(method: model.Method, problem: str) -> CommandError:
    return CommandError(f"{problem}; the method is {signature(method)}", USAGE_STATUS)


def _out_length(parameter: model.Parameter, word: str) -> int:
    if not is_sent(parameter):
        raise ValueError(f"{parameter.name} is an out parameter, and takes no value")
    if not re.fullmatch(r"[0-9]{1,9}", word):
        raise ValueError(f"{parameter.name}: expected the out array's length, got {word!r:.60}")
    return int(word)


def integer(word: str) -> int:
    """Decimal, or with a prefix such as 0x."""
    return int(word, 10 if word.lstrip("+-").isdigit() else 0)


def _from_word(kind: model.Type, word: str, path: str) -> object:
    if isinstance(kind, model.Nullable):
        if word == "null":
            return None
        is_quoted_null = word == '"null"' and model.on_wire(kind.inner) in _TEXTS
        return "null" if is_quoted_null else _from_word(kind.inner, word, path)
    if isinstance(kind, model.Variant) and len(kind.options) == 1:
        return _from_word(kind.options[0], word, path)
    value: object = word
    wire, form = model.on_wire(kind), form_of(kind)
    if wire is model.BOOL:
        value = _BOOLEANS.get(word.lower(), word)
    elif isinstance(wire, model.Variant) or (form and form.may_be_bare):
        with suppress(ValueError):
            value = json.loads(word)
    elif _is_structure(wire) and not (_is_bytes(wire) and not word.startswith("[")):
        try:
            value = json.loads(_read(word[1:], _JSON_LIMIT) if word.startswith("@") else word)
        except ValueError as error:
            raise ValueError(f"{path}: expected {spelling(kind)} as JSON: {error}") from None
    elif wire in model.INTEGER_BITS or wire in _FLOATS or _is_numeric_enum(wire):
        with suppress(ValueError):
            value = float(word) if wire in _FLOATS else integer(word)
    return _convert(kind, value, path)


def _is_structure(kind: model.Type) -> bool:
    if cls := android_types.class_for(kind):
        return issubclass(cls, Mapping)
    is_stream = stream_item(kind) is not None
    return is_stream or isinstance(kind, model.Array | model.Map | model.Record | model.Row)


def _is_bytes(kind: model.Type) -> bool:
    return isinstance(kind, model.Array) and kind.container is bytes


def _is_numeric_enum(kind: model.Type) -> bool:
    return isinstance(kind, model.Enum) and kind.backing is not model.STRING


def _convert(kind: model.Type, value: Any, path: str) -> object:
    """From JSON's types to those that the marshalling takes. That checks ranges and lengths."""
    if not isinstance(kind, model.Primitive) and (form := form_of(kind)):
        return _in_form(form, kind, value, path)
    match kind, value:
        case model.ANY, _:
            return value
        case model.Custom(), _ if cls := android_types.class_for(kind):
            try:
                return android_types.take(cls, value, lambda of, part: _convert(of, part, "it"))
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None
        case model.Converted("NotRequired", model.Nullable(box)), _:
            return _convert(box, value, path)
        case model.Converted() as converted, _:
            try:
                value = checked(converted, value)
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None
            return _convert(converted.wire, value, path)
        case model.Nullable(inner), _:
            return None if value is None else _convert(inner, value, path)
        case model.Variant(options) as variant, _:
            for tag, option in enumerate(options):
                with suppress(ValueError):
                    taken = _convert(option, value, path)
                    is_python = isinstance(option, model.Converted)
                    return alternative(variant, tag, taken) if is_python else taken
        case model.BOOL, bool():
            return value
        case _, bool():
            pass
        case _, int() if kind in model.INTEGER_BITS or _is_numeric_enum(kind):
            return value
        case _, int() | float() | "inf" | "-inf" | "nan" if kind in _FLOATS:
            with suppress(OverflowError):
                return float(value)
        case _, str() if kind in _TEXTS:
            return value
        case model.Enum(members=members), str():
            names = [member.name for member in members]
            if value in names or not _is_numeric_enum(kind):
                return value
            raise ValueError(f"{path}: {value!r:.60} is not one of {', '.join(names)}")
        case _, str() if _is_bytes(kind):
            return _bytes(value, path)
        case _, list() if _is_bytes(kind):
            if all(type(each) is int and -128 <= each <= 255 for each in value):
                return bytes(each & 0xFF for each in value)
        case model.Array(item), list():
            if set(map(type, value)) == {_TAKEN_AS_IS.get(item)}:
                return value  # There may be millions.
            return [_convert(item, each, f"{path}[{n}]") for n, each in enumerate(value)]
        case model.Map(item), dict():
            return {key: _convert(item, each, f"{path}[{key!r}]") for key, each in value.items()}
        case model.Record() as record, dict():
            return _record(record, value, path)
        case model.Interface() as stream, list() if item_kind := stream_item(stream):
            return stream_binder(_convert(model.Array(item_kind), value, path), stream)
        case model.Interface() as function, str() if value.partition(":")[0] == _PRINT and (
            method := function_of(function)
        ):
            return _printer(function, method, value, path)
        case model.BINDER | model.Interface(), str() if value != "null":
            return libbinder.get_service(value)
        case model.File(), str():
            return _open(value, path)
        case model.Holder(), None:
            return libbinder.ParcelableHolder()
        case model.Custom() | model.Holder(), _:
            raise ValueError(f"{path}: only its own code can write a {spelling(kind)}")
    raise ValueError(f"{path}: expected {spelling(kind)}, got {json.dumps(value):.60}")


def _in_form(form: Form, kind: model.Type, value: Any, path: str) -> object:
    name = kind.name if isinstance(kind, model.Converted) else ""
    try:
        return form.take(name, wire_of(kind), value, lambda of, part: _convert(of, part, path))
    except ValueError as error:
        if str(error).startswith(path):  # A part has said where it is.
            raise
        raise ValueError(f"{path}: {error}") from None


def _printer(kind: model.Interface, method: model.Method, word: str, path: str) -> Function:
    """A function that prints its calls, from `print` or `print:RESULT`."""
    _, has_result, text = word.partition(":")
    if bool(has_result) == (method.result is model.VOID):
        wanted = _PRINT if has_result else f"{_PRINT}:RESULT"
        raise ValueError(f"{path}: expected {wanted}, got {word!r:.60}")
    result = _from_word(method.result, text, path) if has_result else None

    def run(arguments: list[object]) -> object:
        pairs = zip(method.parameters, arguments, strict=True)
        shown = (one_line(plain(each.type, value, name_object)) for each, value in pairs)
        sys.stderr.write(f"{path}({', '.join(shown)})\n")
        return result

    return Function(kind, run)


def _record(kind: model.Record, value: dict[str, Any], path: str) -> dict[str, object]:
    fields = {field.name: field.type for field in kind.members}
    if unknown := [key for key in value if key not in fields]:
        raise ValueError(f"{path}: {unknown[0]!r:.60} is not one of {', '.join(fields)}")
    return {key: _convert(fields[key], each, f"{path}.{key}") for key, each in value.items()}


def _bytes(text: str, path: str) -> bytes:
    if text.startswith("@"):
        return _read(text[1:], _BYTES_LIMIT)
    if not text.startswith(HEX_PREFIX):
        return os.fsencode(text)
    try:
        return bytes.fromhex(text.removeprefix(HEX_PREFIX))
    except ValueError:
        raise ValueError(f"{path}: expected pairs of hex digits after {HEX_PREFIX}") from None


def _read(path: str, limit: SizeLimit) -> bytes:
    with open(0 if path == "-" else path, "rb", closefd=path != "-") as file:
        return limit.read_from(file, path)


def _open(text: str, path: str) -> libbinder.ParcelFileDescriptor:
    if inherited := re.fullmatch(r"-|fd:([0-9]{1,9})", text):
        try:
            return libbinder.ParcelFileDescriptor(int(inherited[1] or 0))
        except OSError:
            raise ValueError(f"{path}: {text} is not open") from None
    name = text.removeprefix("append:")
    with open(name, "rb" if name == text else "ab") as file:
        return libbinder.ParcelFileDescriptor(file)
