"""The commands that read a file: `decode`, `info`, `art` and `frame`."""

import argparse
import json
import sys
import wave

import mediaserver
from libbinder._internal.commands import CommandError
from libbinder._internal.support import printable
from mediaserver import MediaMetadataRetriever, MetadataKey, RetrieverMode
from mediaserver.mediactl._io import clock, output_of, source_of

# On the wire every value is text. In JSON these are numbers, or true and false.
_NOT_TEXT = (
    MetadataKey.DURATION,
    MetadataKey.NUM_TRACKS,
    MetadataKey.IS_DRM_CRIPPLED,
    MetadataKey.BIT_RATE,
    MetadataKey.FRAME_RATE,
    MetadataKey.VIDEO_HEIGHT,
    MetadataKey.VIDEO_WIDTH,
)


def decode(options: argparse.Namespace) -> None:
    sound = mediaserver.decode(source_of(options), wait=options.wait)
    with output_of(options) as file, wave.open(file, "wb") as out:
        out.setparams((sound.channels, 2, sound.sample_rate, sound.frames, "NONE", ""))
        out.writeframes(sound.pcm)
    duration = round(sound.frames * 1000 / sound.sample_rate)
    facts = {
        "sample_rate": sound.sample_rate,
        "channels": sound.channels,
        "frames": sound.frames,
        "duration": duration,
        **({"damage": sound.damage} if sound.damage else {}),
    }
    summary = (
        f"{printable(options.output)}: {sound.frames} frames, {sound.sample_rate} Hz,"
        f" {sound.channels} channel{'s' * (sound.channels > 1)}, {clock(duration)}"
    )
    report_to = sys.stderr if options.output == "-" else sys.stdout
    print(json.dumps(facts) if options.json else summary, file=report_to)


def info(options: argparse.Namespace) -> None:
    with _retriever(options, RetrieverMode.METADATA) as retriever:
        values = retriever.extract_all_metadata()
    if options.json:
        typed = {k.name.lower(): json.loads(v) if k in _NOT_TEXT else v for k, v in values.items()}
        print(json.dumps(typed, indent=2))
        return
    for key, value in values.items():
        print(f"{key.name.lower() + ':':<17}{printable(value)}")


def art(options: argparse.Namespace) -> None:
    with _retriever(options, RetrieverMode.METADATA) as retriever:
        picture = retriever.extract_album_art()
    if picture is None:
        raise CommandError(f"{options.source}: the file has no album art")
    with output_of(options) as file:
        file.write(picture)


def frame(options: argparse.Namespace) -> None:
    with _retriever(options, RetrieverMode.FRAME) as retriever:
        picture = retriever.capture_frame()
    if picture is None:
        raise CommandError(f"{options.source}: the file has no video")
    with output_of(options) as file:
        file.write(picture.to_png())


def _retriever(options: argparse.Namespace, mode: RetrieverMode) -> MediaMetadataRetriever:
    retriever = MediaMetadataRetriever(wait=options.wait)
    retriever.set_mode(mode)
    retriever.set_data_source(source_of(options))
    return retriever
