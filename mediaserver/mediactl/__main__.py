"""mediactl's command line."""

import argparse
import contextlib
import logging
from collections.abc import Callable, Sequence

from libbinder import DriverUnavailableError, ProcessState
from libbinder._internal.commands import Parser, run_tool
from libbinder._internal.support import attempts
from mediaserver._arguments import number
from mediaserver.interfaces import StreamType
from mediaserver.mediactl import _capture, _files, _sound

Command = Callable[[argparse.Namespace], None]

# binderd starts quickly, so this is enough to tell "starting" from "not running".
_BINDERD_WAIT = 2.0
_LONGEST_SECONDS = 2_000_000  # in milliseconds it still fits 32 bits


def _parser() -> Parser:
    parser = Parser(prog="mediactl", description="Play, decode, inspect and record media.")
    wait = "how long to wait for a mediaserver that is still starting (default: 10)"
    parser.add_argument("--wait", type=number(0, 86400), default=10, metavar="SECONDS", help=wait)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def add(
        name: str, run: Command, summary: str, *, source: bool = False, output: str = ""
    ) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        command.set_defaults(run=run)
        command.add_argument(
            "--wait", type=number(0, 86400), default=argparse.SUPPRESS, metavar="SECONDS", help=wait
        )
        if source:
            command.add_argument("source", metavar="FILE|URL", help="or - for standard input")
        if output:
            command.add_argument(
                "-o", "--output", required=True, metavar=output, help="or - for standard output"
            )
        return command

    def add_json(command: argparse.ArgumentParser) -> None:
        command.add_argument("--json", action="store_true", help="print JSON")

    def add_stream(command: argparse.ArgumentParser, purpose: str) -> None:
        names = [stream.name.lower() for stream in StreamType if stream >= 0]
        help_text = f"{purpose}: {', '.join(names)}"
        command.add_argument("--stream", choices=names, metavar="NAME", help=help_text)

    play = add("play", _sound.play, "play a file or stream to its end", source=True)
    play.add_argument("--volume", type=_level, default=1, help="from 0 to 1, or 0%% to 100%%")
    play.add_argument("--start", type=number(0, _LONGEST_SECONDS), default=0, metavar="SECONDS")
    play.add_argument("--loop", action="store_true", help="play until interrupted")
    add_stream(play, "whose volume applies (default: music)")

    add_json(add("decode", _files.decode, "decode to 16-bit PCM", source=True, output="OUT.wav"))
    add_json(add("info", _files.info, "print the tags and properties", source=True))
    add("art", _files.art, "save the album art as it is stored", source=True, output="OUT")
    add("frame", _files.frame, "save a picture from a video", source=True, output="OUT.png")

    volume = add("volume", _sound.volume, "show the volumes, or set one")
    level = volume.add_mutually_exclusive_group()
    level.add_argument("level", nargs="?", type=_level, help="from 0 to 1, or 0%% to 100%%")
    level.add_argument("--index", type=_count, help="a stream's step on its curve (0 to 100)")
    add_stream(volume, "the stream to change, instead of the master")
    mute = volume.add_mutually_exclusive_group()
    mute.add_argument("--mute", action="store_true", default=None)
    mute.add_argument("--unmute", action="store_false", dest="mute", default=None)
    add_json(volume)

    record = add("record", _capture.record, "record the microphone, the camera or both")
    record.add_argument("output", metavar="OUT", help=", ".join(_capture.FORMATS))
    record.add_argument(
        "--seconds", type=number(0.001, _LONGEST_SECONDS), help="(default: until interrupted)"
    )
    record.add_argument("--rate", type=_count, default=44100, metavar="HZ", help="(default: 44100)")
    record.add_argument("--channels", type=int, choices=(1, 2), default=1)
    record.add_argument("--video", action="store_true", help="record the camera too")
    record.add_argument("--no-audio", action="store_true", help="record only the camera")
    record.add_argument("--size", type=_size, metavar="WxH", help="(default: the camera's)")

    snap = add("snap", _capture.snap, "take a picture with the camera", output="OUT.jpg")
    snap.add_argument("--size", type=_size, metavar="WxH", help="(default: the camera's)")
    snap.add_argument("--quality", type=_count, default=90, help="from 1 to 100 (default: 90)")
    return parser


def _level(text: str) -> float:
    return number(0, 100)(text[:-1]) / 100 if text.endswith("%") else number(0, 1)(text)


def _count(text: str) -> int:
    if not (text.isdecimal() and len(text) < 10):
        raise argparse.ArgumentTypeError(f"expected a whole number, got {text!r}")
    return int(text)


def _size(text: str) -> tuple[int, int]:
    width, cross, height = text.lower().partition("x")
    if not cross:
        raise argparse.ArgumentTypeError(f"expected a size such as 640x480, got {text!r}")
    return _count(width), _count(height)


def _wait_for_binderd(seconds: float) -> None:
    for _ in attempts(seconds):
        with contextlib.suppress(DriverUnavailableError):
            ProcessState.self()
            return
    ProcessState.self()  # raises the error that names the socket


def main(argv: Sequence[str] | None = None) -> None:
    options = _parser().parse_args(argv)

    logging.basicConfig(format="mediactl: %(message)s")  # For damage that was skipped.

    def run() -> None:
        _wait_for_binderd(min(options.wait, _BINDERD_WAIT))
        options.run(options)

    run_tool("mediactl", run)


if __name__ == "__main__":
    main()
