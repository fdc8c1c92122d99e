"""Inputs with no fuzzing engine: the same ones on every run."""

import random

PYTHON_TARGETS = ("commands", "frames", "lane_calls", "lane_replies", "parcel", "aidl", "rc")
PYTHON_TARGETS += ("bridge",)


def seeds_of(target):
    """A target that reads a Tape has no seeds of its own, because any bytes will do."""
    if hasattr(target, "seeds"):
        return target.seeds()
    return [random.Random(number).randbytes(600) for number in range(200)]


def mutations(seeds, count):
    """The seeds, then damaged copies of them: `count` inputs in all."""
    yield from seeds[:count]
    chance = random.Random(0)
    for _ in range(count - len(seeds)):
        data = bytearray(chance.choice(seeds))
        for _ in range(chance.choice((1, 1, 2, 8))):
            at, other = chance.randint(0, len(data)), chance.choice(seeds)
            start = chance.randint(0, len(other))
            replaced, replacement = chance.choice(
                (
                    (1, chance.randbytes(1)),
                    (1, bytes([chance.choice((0, 1, 0x7F, 0x80, 0xFF))])),
                    (chance.randint(1, 16), b""),
                    (0, other[start : start + chance.randint(1, 24)]),
                    (chance.choice((1, len(data))), b""),
                )
            )
            data[at : at + replaced] = replacement
        yield bytes(data)
