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
  set, tuple, ndarray    JSON lists
  Any                    JSON, or a bare word
  datetime, complex...   2026-01-02T03:04, P0DT4.5S, 1+2j
  Iterator               a JSON list; a result is printed item by item
  Callable               print, or print:RESULT, to show its calls on stderr

By code, arguments and output are those of Android's `service call`. So they are
for a hand-written method that has not declared its fields:

  binderctl call calc 1 d 9 d 4

  i32 N, i64 N, f N, d N, s16 TEXT, s8 TEXT, cstr TEXT, null,
  fd PATH, nfd N, afd PATH

Put -- before the arguments if one starts with a dash.
"""

from __future__ import annotations

import argparse
import difflib
import json
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager

import libbinder
from binderctl._calling import fields, raw, target
from binderctl._calling.arguments import integer, read_arguments
from binderctl._calling.roles import stream_item
from binderctl._calling.values import name_object, one_line, plain
from binderctl._options import add_aidl_option, add_json_option, add_timeout_option
from binderctl._output import print_json
from libbinder import BinderError, IBinder, Parcel, RemoteError
from libbinder._internal.commands import USAGE_STATUS, CommandError
from libbinder._internal.marshalling import Stream, invoke
from libbinder._internal.support import printable_lines, status_name
from libbinder._internal.typed import model

_CODE = re.compile(r"[0-9]{1,10}|0x[0-9a-fA-F]{1,8}")
_WIDEST_LINE = 80
_INDENT = 2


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
        if method.reply is not None and not raw.is_raw(args.words):
            return _call_by_fields(args, binder, interface.name, method)
        if interface.classic:
            return _call_raw(args, binder, method.code)
        arguments = read_arguments(method, args.words)
        with _failing_as(method):
            result, outs = invoke(binder, interface, method, arguments)
        kinds = {parameter.name: parameter.type for parameter in method.parameters}
        kind = model.without_null(method.result)
        if result is not None and isinstance(kind, model.Interface) and (item := stream_item(kind)):
            with closing(Stream(result, kind)) as stream, _failing_as(method):
                for each in stream:
                    shown = plain(item, each, name_object)
                    print(json.dumps(shown) if args.json else _as_text(shown, None), flush=True)
            _print_outs(_shown(outs, kinds), args.json)
            return 0
    result, outs = plain(kind, result, name_object), _shown(outs, kinds)
    if args.json:
        print_json({"result": result, "out": outs})
        return 0
    if method.result is not model.VOID:
        print(_as_text(result, _INDENT))
    _print_outs(outs, False)
    return 0


def _shown(outs: dict[str, object], kinds: dict[str, model.Type]) -> dict[str, object]:
    return {name: plain(kinds[name], value, name_object) for name, value in outs.items()}


def _print_outs(outs: dict[str, object], as_json: bool) -> None:
    if as_json and outs:
        print(json.dumps({"out": outs}))
        return
    for name, value in outs.items():
        print(f"{name} = {_as_json(value, _INDENT)}")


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


@contextmanager
def _failing_as(method: model.Method) -> Iterator[None]:
    try:
        yield
    except RemoteError as error:
        kind = error.remote_type or type(error).__name__
        raise CommandError(f"{method.label} raised {kind.rpartition('.')[2]}: {error}") from None
    except (libbinder.ParcelError, ImportError) as error:  # An untyped value may need numpy.
        raise CommandError(f"{method.label} ran, but its reply cannot be read: {error}") from None
    except libbinder.CallTimeoutError:
        raise
    except BinderError as error:
        raise CommandError(f"{method.label}: {error}") from None
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise CommandError(str(error), USAGE_STATUS) from None


def _call_by_fields(
    args: argparse.Namespace, binder: IBinder, descriptor: str, method: model.Method
) -> int:
    request = fields.request(descriptor, method, args.words)
    # With no words but nulls it is a raw call as well, whose output scripts may read.
    also_raw = set(args.words) <= {"null"} and not method.oneway
    reply = _transact(args, binder, method.code, request, method.oneway, quiet=not also_raw)
    values, error = dict[str, object](), None
    try:
        with _failing_as(method):
            values.update(fields.read(method.reply or (), reply, name_object, is_reply=True))
    except fields.Failed as failure:
        error = str(failure)
    if args.json:
        print_json({**_raw_json(reply), "out": values, "error": error})
    elif also_raw:
        print(raw.result_text(reply))
    if error is not None:
        raise CommandError(f"{method.label}: {error}")
    if not args.json:
        _print_outs(values, False)
    return 0


def _call_raw(args: argparse.Namespace, binder: IBinder, code: int) -> int:
    reply = _transact(
        args, binder, code, raw.request(binder.get_interface_descriptor(), args.words)
    )
    if args.json:
        print_json(_raw_json(reply))
    else:
        print(raw.result_text(reply))
    return 0


def _raw_json(reply: Parcel) -> dict[str, object]:
    return {"status": "OK", "data": bytes(reply).hex(), "objects": reply.object_offsets()}


def _transact(
    args: argparse.Namespace,
    binder: IBinder,
    code: int,
    request: Parcel,
    oneway: bool = False,
    quiet: bool = False,
) -> Parcel:
    try:
        reply = binder.transact(code, request, libbinder.FLAG_ONEWAY * oneway)
    except libbinder.CallTimeoutError:
        raise
    except BinderError as error:
        if args.json:
            print_json({"status": status_name(error.status), "data": None, "objects": []})
        elif not quiet:
            print(raw.failure_text(error.status))
        raise
    return Parcel() if reply is None else reply


def _as_text(value: object, indent: int | None) -> str:
    return printable_lines(value) if isinstance(value, str) else _as_json(value, indent)


def _as_json(value: object, indent: int | None) -> str:
    """JSON that keeps letters as they are, and escapes all that is not printable."""
    is_short = len(one_line(value, _WIDEST_LINE)) <= _WIDEST_LINE
    text = json.dumps(value, ensure_ascii=False, indent=None if is_short else indent)
    return "".join(
        char if char.isprintable() or char == "\n" else json.dumps(char)[1:-1] for char in text
    )
