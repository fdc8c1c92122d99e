"""Call a method of a service, and print its result.

By name, arguments are read by their types, in order or as PARAMETER=VALUE:

  binderctl call calc divide 9 b=4
  binderctl call shop order '{"title": "Emma", "copies": 2}'

  boolean, numbers       true, false, 12, 0x1f, 2.5
  String                 the word as it is
  enum                   a member's name, or a number
  array, map, structure  JSON, or @FILE for a file of JSON
  byte[]                 text, hex:00ff or @FILE
  binder, interface      a service's name
  file descriptor        PATH (to read), append:PATH, fd:N, or - for stdin
  @nullable              also null
  out array              its length

By code, arguments and output are those of Android's `service call`:

  binderctl call calc 1 d 9 d 4

  i32 N, i64 N, f N, d N, s16 TEXT, s8 TEXT, cstr TEXT, null,
  fd PATH, nfd N, afd PATH

Put -- before the arguments if one starts with a dash.
"""

from __future__ import annotations

import argparse
import difflib
import json
import os
import re
from typing import Any

import libbinder
from binderctl._calling import raw, target
from binderctl._calling.arguments import integer, read_arguments
from binderctl._calling.values import one_line, plain
from binderctl._options import add_aidl_option, add_json_option, add_timeout_option
from binderctl._output import print_json
from libbinder import BinderError, IBinder, ParcelFileDescriptor, RemoteError
from libbinder._internal.commands import USAGE_STATUS, CommandError
from libbinder._internal.marshalling import invoke
from libbinder._internal.support import printable_lines, status_name
from libbinder._internal.typed import model

_CODE = re.compile(r"[0-9]{1,10}|0x[0-9a-fA-F]{1,8}")
_WIDEST_LINE = 80
_NAMING_SECONDS = 1.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the service")
    parser.add_argument("method", metavar="METHOD", help="a method's name, or a transaction code")
    parser.add_argument("words", nargs="*", default=[], metavar="ARG")
    add_aidl_option(parser)
    add_timeout_option(parser, None)
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    with target.service(args.name, args.timeout) as binder:
        if _CODE.fullmatch(args.method) and integer(args.method) < 2**32:
            return _call_raw(args, binder, integer(args.method))
        interface = target.interface_of(args.name, binder, args.aidl)
        method = _find_method(interface, args.method)
        if interface.classic:
            return _call_raw(args, binder, method.code)
        result, outs = _invoke(binder, interface, method, args.words)
    kinds = {parameter.name: parameter.type for parameter in method.parameters}
    result = plain(method.result, result, _name_object)
    outs = {name: plain(kinds[name], value, _name_object) for name, value in outs.items()}
    if args.json:
        print_json({"result": result, "out": outs})
        return 0
    if method.result is not model.VOID:
        print(printable_lines(result) if isinstance(result, str) else _as_json(result))
    for name, value in outs.items():
        print(f"{name} = {_as_json(value)}")
    return 0


def _find_method(interface: model.Interface, name: str) -> model.Method:
    """`read_all`, `readAll` and `READ_ALL` are one name, unless the interface has several."""
    methods = interface.members
    found = [each for each in methods if each.name == name] or [
        each for each in methods if _folded(each.name) == _folded(name)
    ]
    if len(found) == 1:
        return found[0]
    similar = difflib.get_close_matches(name, [each.name for each in methods], 1)
    hint = f"did you mean {similar[0]}?" if similar else "`binderctl describe` lists them"
    raise CommandError(f"{interface.name} has no method {name!r}; {hint}", USAGE_STATUS)


def _folded(name: str) -> str:
    return name.replace("_", "").lower()


def _invoke(
    binder: IBinder, interface: model.Interface, method: model.Method, words: list[str]
) -> tuple[Any, dict[str, Any]]:
    arguments = read_arguments(method, words)
    try:
        return invoke(binder, interface, method, arguments)
    except RemoteError as error:
        kind = error.remote_type or type(error).__name__
        raise CommandError(f"{method.label} raised {kind.rpartition('.')[2]}: {error}") from None
    except libbinder.ParcelError as error:
        raise CommandError(f"{method.label} ran, but its reply cannot be read: {error}") from None
    except libbinder.CallTimeoutError:
        raise
    except BinderError as error:
        raise CommandError(f"{method.label}: {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise CommandError(str(error), USAGE_STATUS) from None


def _call_raw(args: argparse.Namespace, binder: IBinder, code: int) -> int:
    request = raw.request(binder.get_interface_descriptor(), args.words)
    try:
        reply = binder.transact(code, request)
    except libbinder.CallTimeoutError:
        raise
    except BinderError as error:
        if args.json:
            print_json({"status": status_name(error.status), "data": None, "objects": []})
        else:
            print(raw.failure_text(error.status))
        raise
    if args.json:
        print_json({"status": "OK", "data": bytes(reply).hex(), "objects": reply.object_offsets()})
    else:
        print(raw.result_text(reply))
    return 0


def _name_object(value: IBinder | ParcelFileDescriptor) -> str:
    try:
        if isinstance(value, ParcelFileDescriptor):
            return f"fd {os.readlink(f'/proc/self/fd/{value.fileno()}')}"
        with libbinder.timeout(_NAMING_SECONDS):
            return f"binder {value.get_interface_descriptor()}".rstrip()
    except (BinderError, OSError):
        return "binder" if isinstance(value, IBinder) else "fd"


def _as_json(value: object) -> str:
    """JSON that keeps letters as they are, and escapes all that is not printable."""
    is_short = len(one_line(value, _WIDEST_LINE)) <= _WIDEST_LINE
    text = json.dumps(value, ensure_ascii=False, indent=None if is_short else 2)
    return "".join(
        char if char.isprintable() or char == "\n" else json.dumps(char)[1:-1] for char in text
    )
