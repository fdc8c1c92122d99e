"""Encode and decode: the typed layer, plain field-by-field `struct` code, and pickle.

    python -m benchmarks.marshalling [--json]

The plain code writes the same bytes as the typed layer, which is checked before timing. The
contenders take turns, and each figure is the median of its rounds.
"""

from __future__ import annotations

import argparse
import json
import pickle
import statistics
import struct
import sys
import timeit
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from libbinder import Float32, Int32, Parcel
from libbinder._typed import model
from libbinder._typed.codec.readers import reader_for
from libbinder._typed.codec.writers import writer_for
from libbinder._typed.model.declare import declaration_of


@dataclass
class Track:
    id: int
    title: str
    artist: str
    year: Int32
    duration: float
    gain: Float32
    plays: int
    position: Int32
    liked: bool
    explicit: bool


class PlainWriter:
    """What one writes by hand: a method for each type, and a call of one for each field."""

    def __init__(self) -> None:
        self.data = bytearray()

    def int32(self, value: int) -> None:
        self.data += struct.pack("<i", value)

    def int64(self, value: int) -> None:
        self.data += struct.pack("<q", value)

    def float32(self, value: float) -> None:
        self.data += struct.pack("<f", value)

    def float64(self, value: float) -> None:
        self.data += struct.pack("<d", value)

    def string(self, text: str) -> None:
        units = text.encode("utf-16-le")
        self.data += struct.pack("<i", len(units) // 2) + units + bytes(4 - len(units) % 4)


class PlainReader:
    def __init__(self, data: bytearray) -> None:
        self.data = data
        self.position = 0

    def int32(self) -> Any:
        self.position += 4
        return struct.unpack_from("<i", self.data, self.position - 4)[0]

    def int64(self) -> Any:
        self.position += 8
        return struct.unpack_from("<q", self.data, self.position - 8)[0]

    def float32(self) -> Any:
        self.position += 4
        return struct.unpack_from("<f", self.data, self.position - 4)[0]

    def float64(self) -> Any:
        self.position += 8
        return struct.unpack_from("<d", self.data, self.position - 8)[0]

    def string(self) -> str:
        size = 2 * self.int32()
        start = self.position
        self.position += size + 4 - size % 4
        return self.data[start : start + size].decode("utf-16-le")


def write_track(out: PlainWriter, track: Track) -> None:
    out.int32(1)
    start = len(out.data)
    out.int32(0)
    out.int64(track.id)
    out.string(track.title)
    out.string(track.artist)
    out.int32(track.year)
    out.float64(track.duration)
    out.float32(track.gain)
    out.int64(track.plays)
    out.int32(track.position)
    out.int32(track.liked)
    out.int32(track.explicit)
    struct.pack_into("<i", out.data, start, len(out.data) - start)


def read_track(source: PlainReader) -> Track:
    source.int32()
    end = source.position + source.int32()
    track = Track(
        source.int64(),
        source.string(),
        source.string(),
        source.int32(),
        source.float64(),
        source.float32(),
        source.int64(),
        source.int32(),
        source.int32() != 0,
        source.int32() != 0,
    )
    source.position = end
    return track


def write_ints(out: PlainWriter, numbers: list[int]) -> None:
    out.int32(len(numbers))
    for number in numbers:
        out.int64(number)


def read_ints(source: PlainReader) -> list[int]:
    return [source.int64() for _ in range(source.int32())]


def write_strings(out: PlainWriter, texts: list[str]) -> None:
    out.int32(len(texts))
    for text in texts:
        out.string(text)


def read_strings(source: PlainReader) -> list[str]:
    return [source.string() for _ in range(source.int32())]


class Case(NamedTuple):
    name: str
    value: Any
    kind: model.Type
    write: Callable[[PlainWriter, Any], None]
    read: Callable[[PlainReader], Any]


def cases() -> list[Case]:
    track = Track(2**40, "So What", "Miles Davis", 1959, 562.5, -6.5, 1200, 1, True, False)
    numbers = [n * 7919 - 10**6 for n in range(10_000)]
    texts = [f"com.example.service.{n}" for n in range(1000)]
    return [
        Case("dataclass of 10 fields", track, declaration_of(Track), write_track, read_track),
        Case("10,000 ints", numbers, model.Array(model.INT64), write_ints, read_ints),
        Case("1,000 strings", texts, model.Array(model.STRING), write_strings, read_strings),
    ]


def contenders(case: Case) -> dict[str, Callable[[], tuple[Any, Any]]]:
    """Each encodes into a new buffer, decodes from it, and gives the bytes and the value."""
    value, plain_write, plain_read = case.value, case.write, case.read
    write, read = writer_for(case.kind), reader_for(case.kind)

    def typed() -> tuple[Any, Any]:
        parcel = Parcel()
        data = parcel._data
        write(parcel, data, value, 0)
        parcel._position = 0
        return data, read(parcel, data, 0, 0)[0]

    def plain() -> tuple[Any, Any]:
        out = PlainWriter()
        plain_write(out, value)
        return out.data, plain_read(PlainReader(out.data))

    def pickled() -> tuple[Any, Any]:
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        return data, pickle.loads(data)

    if not (typed() == plain() and typed()[1] == pickled()[1] == value):
        raise AssertionError(f"{case.name}: the contenders do not do the same work")
    return {"typed": typed, "struct": plain, "pickle": pickled}


def measure(rounds: int = 51, round_seconds: float = 0.005) -> list[dict[str, Any]]:
    """A row for each case, with each contender's time in microseconds."""
    rows = []
    for case in cases():
        timers = {name: timeit.Timer(run) for name, run in contenders(case).items()}
        batches = {}
        for name, timer in timers.items():
            number = max(1, round(round_seconds * 10 / timer.timeit(10)))
            batches[name] = partial(lambda t, n: t.timeit(n) / n * 1e6, timer, number)
        samples = [{name: batch() for name, batch in batches.items()} for _ in range(rounds)]
        times = {name: statistics.median(each[name] for each in samples) for name in timers}
        rows.append(
            {"case": case.name}
            | {f"{name}_us": time for name, time in times.items()}
            | {"speedup_over_struct": times["struct"] / times["typed"]}
        )
    return rows


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Time the typed layer's encoding and decoding.")
    parser.add_argument("--rounds", type=int, default=51, help="turns for each contender")
    parser.add_argument("--json", action="store_true", help="print the rows as JSON")
    options = parser.parse_args(argv)
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    rows = measure(options.rounds)
    if options.json:
        print(json.dumps(rows, indent=2))
        return 0
    print(
        f"{'Encode and decode, µs':24}{'typed':>10}{'struct':>10}{'pickle':>10}{'struct/typed':>14}"
    )
    for row in rows:
        times = "".join(f"{row[f'{name}_us']:10.2f}" for name in ("typed", "struct", "pickle"))
        print(f"{row['case']:24}{times}{row['speedup_over_struct']:14.2f}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
