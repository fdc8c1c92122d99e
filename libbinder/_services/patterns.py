"""Patterns of service names, as a policy and a bridge take them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

PATTERN_ADVICE = "use a string of A-Z a-z 0-9 _ - . / with the wildcards * and ?"


def is_pattern(value: object) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"!?[A-Za-z0-9_./*?-]{1,127}", value))


class Patterns(NamedTuple):
    included: tuple[str, ...] = ()
    excepted: tuple[str, ...] = ()

    @classmethod
    def of(cls, patterns: Sequence[str]) -> Patterns:
        """Those that start with `!` are exceptions. Raises ValueError if there are no others."""
        included = tuple(each for each in patterns if each[0] != "!")
        if not included:
            raise ValueError('exceptions alone match nothing: put "*" before them')
        return cls(included, tuple(each[1:] for each in patterns if each[0] == "!"))

    def match(self, name: str) -> bool:
        def any_of(patterns: tuple[str, ...]) -> bool:
            return any(fnmatchcase(name, pattern) for pattern in patterns)

        return any_of(self.included) and not any_of(self.excepted)
