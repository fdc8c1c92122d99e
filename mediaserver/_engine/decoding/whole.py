"""Decoding all of a source at once, into shared memory."""

import os
from contextlib import closing
from typing import NamedTuple

from libbinder import StatusCode
from libbinder._internal.support import memfd_create
from mediaserver._engine.decoding.decoder import AudioDecoder
from mediaserver._engine.pcm import PcmShape
from mediaserver._engine.sources.source import Source
from mediaserver._errors import MediaError

# A download up to this size is worth making, to check what its header claims.
_WORTH_DOWNLOADING = 64 << 20


class Decoded(NamedTuple):
    shape: PcmShape
    memfd: int
    #: What had to be skipped, in words, if anything.
    damage: str


def describe_damage(problem: str, seconds: float) -> str:
    return f"at {seconds:.1f} s, {problem}"


def decode_to_memfd(source: Source, limit: int) -> Decoded:
    first_damage, damaged_seconds = "", set()

    def on_damage(problem: str, seconds: float) -> None:
        nonlocal first_damage
        first_damage = first_damage or describe_damage(problem, seconds)
        damaged_seconds.add(int(seconds))

    with closing(AudioDecoder(source, on_damage)) as decoder:
        rate, layout = decoder.own_layout()
        shape = PcmShape(rate, layout.nb_channels)
        longest = limit / (rate * shape.frame_bytes)
        if source.size is not None and (decoder.length.seconds or 0) > longest:
            # A stated duration may be a poor guess, so look for sound beyond the limit.
            costly_to_look = source.may_stall and source.size > _WORTH_DOWNLOADING
            if costly_to_look or next(decoder.read(rate, layout, start=longest), None):
                raise _too_long(limit, longest)
        with open(memfd_create("decoded-pcm"), "wb") as file:
            size = 0
            for pcm in decoder.read(rate, layout, batch=0.5):
                size += len(pcm)
                if size > limit:
                    raise _too_long(limit, longest)
                file.write(pcm)
            more = len(damaged_seconds) - 1
            others = f"; there is damage in {more} more place{'s' * (more > 1)}" if more > 0 else ""
            return Decoded(shape, os.dup(file.fileno()), first_damage + others)


def _too_long(limit: int, seconds: float) -> MediaError:
    return MediaError(
        StatusCode.NO_MEMORY,
        f"too long to decode: the limit is {limit / 2**20:g} MiB of PCM,"
        f" which is {seconds:.1f} s of this sound",
    )
