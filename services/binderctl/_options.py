"""The options and the argument types that several commands have."""

from __future__ import annotations

import argparse
import math
import stat
from pathlib import Path


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def add_aidl_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--aidl",
        action="append",
        default=[],
        type=folder,
        metavar="DIR",
        help="take interfaces from the .aidl files under DIR; may be repeated",
    )


def add_timeout_option(parser: argparse.ArgumentParser, default: float | None) -> None:
    shown = "never" if default is None else f"{default:g}"
    parser.add_argument(
        "--timeout",
        type=seconds,
        default=default,
        metavar="S",
        help=f"give up after S seconds (default: {shown})",
    )


def seconds(text: str) -> float:
    value = float(text)
    if math.isnan(value) or value < 0:
        raise ValueError(text)
    return value


def folder(path: str) -> Path:
    try:
        is_folder = stat.S_ISDIR(Path(path).stat().st_mode)
    except PermissionError as error:
        raise argparse.ArgumentTypeError(f"{path}: {error.strerror}") from None
    except OSError:
        is_folder = False
    if not is_folder:
        raise argparse.ArgumentTypeError(f"{path} is not a folder")
    return Path(path)
