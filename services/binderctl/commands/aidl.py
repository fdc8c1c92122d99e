"""Compile .aidl files to typed Python modules, or export Python interfaces as .aidl.

binderctl aidl com/x/IFoo.aidl -I aidl -o gen    gives: from com.x.IFoo import IFoo
binderctl aidl --export calc:ICalc -o aidl       gives: aidl/com/example/ICalc.aidl
"""

import argparse
import dataclasses
import keyword
import sys
from pathlib import Path

from binderctl._options import folder
from binderctl._output import print_json
from libbinder._internal.aidl import (
    AidlError,
    Diagnostic,
    Stamp,
    classes_named,
    compile_files,
    export,
    write_files,
    write_modules,
)
from libbinder._internal.commands import CommandError, encoding


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="FILE",
        help="an .aidl file or a folder of them; with --export, MODULE[:CLASS] or FILE.py[:CLASS]",
    )
    parser.add_argument(
        "-I",
        "--include",
        action="append",
        default=[],
        type=folder,
        metavar="DIR",
        help="also look for imports under DIR; may be repeated",
    )
    destination = parser.add_mutually_exclusive_group(required=True)
    destination.add_argument("-o", "--out", type=Path, metavar="DIR", help="write under DIR")
    destination.add_argument("--check", action="store_true", help="report errors; write nothing")
    parser.add_argument("--export", action="store_true", help="write .aidl from Python")
    parser.add_argument("--json", action="store_true", help="print the files and errors as JSON")
    compiling = parser.add_argument_group("when compiling")
    compiling.add_argument(
        "-p",
        "--preprocessed",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a list of types, such as the SDK's framework.aidl; may be repeated",
    )
    compiling.add_argument(
        "--package",
        default="",
        type=_package,
        metavar="NAME",
        help="put the modules inside this Python package",
    )
    compiling.add_argument(
        "--no-imports", action="store_true", help="write no modules for the imported files"
    )
    compiling.add_argument("--version", type=int, metavar="N", help="the interfaces' version")
    compiling.add_argument("--hash", help="the interfaces' hash")
    compiling.add_argument(
        "--encoding", type=encoding, metavar="NAME", help="of the files that are not Unicode"
    )


def run(args: argparse.Namespace) -> int:
    written: list[Path] = []
    diagnostics: list[Diagnostic] = []
    status = 0
    try:
        written = _export(args) if args.export else _compile(args, diagnostics)
    except AidlError as error:
        diagnostics, status = error.diagnostics(), 1
    except ValueError as error:
        raise CommandError(str(error)) from error
    if args.json:
        report = {"files": list(map(str, written)), "diagnostics": list(map(_row, diagnostics))}
        print_json(report)
    else:
        for diagnostic in diagnostics:
            print(diagnostic, file=sys.stderr)
    return status


def _compile(args: argparse.Namespace, warnings: list[Diagnostic]) -> list[Path]:
    stamp = Stamp(args.version, args.hash)
    compilation = compile_files(
        map(Path, args.inputs),
        args.include,
        preprocessed=args.preprocessed,
        package=args.package,
        legacy_encoding=args.encoding,
    )
    warnings += compilation.warnings()
    if args.check:
        return []
    return write_modules(compilation, args.out, stamp, dependencies=not args.no_imports)


def _export(args: argparse.Namespace) -> list[Path]:
    for option in ("preprocessed", "package", "no_imports", "version", "hash", "encoding"):
        if getattr(args, option):
            raise ValueError(f"--{option.replace('_', '-')} does not go with --export")
    classes = [cls for target in args.inputs for cls in classes_named(target, args.include)]
    texts = export.export(classes)
    if args.check:
        return []
    files = {args.out / name: text for name, text in texts.items()}
    write_files(files, export.MARK)
    return list(files)


def _row(diagnostic: Diagnostic) -> dict[str, object]:
    row = dataclasses.asdict(diagnostic)
    return {**row.pop("position"), **row}


def _package(text: str) -> str:
    parts = text.split(".") if text else []
    if not all(part.isidentifier() and not keyword.iskeyword(part) for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r} is not the name of a Python package")
    return text
