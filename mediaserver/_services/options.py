"""mediaserver's command line, and the devices and limits that it names."""

import argparse
import contextlib
from collections.abc import Iterator, Sequence

from libbinder._internal.commands import Parser, encoding
from mediaserver._arguments import number
from mediaserver._engine.camera import CameraDevice
from mediaserver._engine.microphone import Microphone
from mediaserver._engine.mixer import Mixer
from mediaserver._engine.outputs import open_output
from mediaserver._errors import MediaError, file_error
from mediaserver._services.host import Host
from mediaserver._services.opener import Opener
from mediaserver._services.rights import Grant, Right, Rights, parse_grant


def parse_options(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = Parser(
        prog="mediaserver",
        description="Serve media.player, media.audio_flinger, media.audio_policy and media.camera"
        " on the bus that BINDER_SOCKET names.",
    )
    parser.add_argument(
        "--audio-out",
        type=_audio_out,
        default="auto",
        metavar="auto|null|FILE.wav",
        help="where sound goes: the sound card (the default), nowhere, or a file",
    )
    parser.add_argument(
        "--audio-in",
        default="auto",
        metavar="auto|null|FILE",
        help="what recorders hear: the microphone (the default), silence, or a file in a loop",
    )
    parser.add_argument(
        "--camera",
        metavar="/dev/videoN|FILE",
        help="a Video4Linux device, or a video or picture to show in a loop (default: none)",
    )
    parser.add_argument(
        "--allow",
        type=_grant,
        action="append",
        default=[],
        metavar="USER=RIGHT,...",
        help="let another user (a name, a uid, 'bridged' for other machines, or 'everyone')"
        " do more than pass open files;"
        f" the rights are {', '.join(right.name.lower() for right in Right)}",
    )
    parser.add_argument(
        "--decode-limit",
        type=number(0.001, 2047),  # an IMemory's size is a 32-bit number
        default=512,
        metavar="MIB",
        help="the most PCM that one decode may give (default: %(default)s)",
    )
    parser.add_argument(
        "--source-timeout",
        type=number(0.01, 86400),
        default=10,
        metavar="SECONDS",
        help="how long a URL or pipe may stall (default: %(default)s)",
    )
    parser.add_argument(
        "--tag-encoding",
        type=encoding,
        metavar="NAME",
        help="the encoding of tags that are not Unicode, such as cp1250 (default: guess)",
    )
    return parser.parse_args(argv)


def open_host(options: argparse.Namespace) -> Host:
    with _blaming("--audio-in", options.audio_in):
        microphone = Microphone(options.audio_in)
    with _blaming("--camera", options.camera):
        camera = CameraDevice(options.camera)
    # Last, because it empties its file.
    with _blaming("--audio-out", options.audio_out):
        output = open_output(options.audio_out)
    rights = Rights(options.allow)
    return Host(
        Mixer(output),
        microphone,
        camera,
        rights,
        Opener(rights, options.source_timeout),
        round(options.decode_limit * 2**20),
        options.tag_encoding,
    )


@contextlib.contextmanager
def _blaming(option: str, value: str) -> Iterator[None]:
    try:
        yield
    except (MediaError, OSError) as error:
        cause = error if isinstance(error, MediaError) else file_error(error)
        raise MediaError(cause.status, f"{option} {value}: {cause.reason}") from None


def _audio_out(text: str) -> str:
    if text not in ("auto", "null") and not text.lower().endswith(".wav"):
        raise argparse.ArgumentTypeError(f"expected auto, null or a name in .wav, got {text!r}")
    return text


def _grant(text: str) -> Grant:
    try:
        return parse_grant(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
