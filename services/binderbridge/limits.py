"""What one peer may make a bridge hold."""

from __future__ import annotations

from typing import NamedTuple

from libbinder import StatusCode
from libbinder._internal.relaying import Cause, ExplainedError


class Limits(NamedTuple):
    """docs/running/bridge.md says what each counts."""

    objects: int = 20_000
    calls: int = 4096
    bytes: int = 640 << 20
    threads: int = 64
    links: int = 32


def over_limit(name: str, most: int, *details: int) -> ExplainedError:
    reason = f"the link is at a bridge's limit {name}={most}"
    return ExplainedError(StatusCode.FAILED_TRANSACTION, reason, *details)


class Budget:
    def __init__(self, name: str, most: int) -> None:
        self.name, self.most, self.used = name, most, 0

    def must_wait_for(self, amount: int) -> bool:
        """Whether it has no room now, but could have later."""
        return amount <= self.most < self.used + amount

    def check(self, amount: int) -> None:
        if self.used + amount <= self.most:
            return
        if self.name != "bytes":
            raise over_limit(self.name, self.most)
        if amount > self.most:
            raise over_limit(self.name, self.most, Cause.TOO_LARGE, min(amount, 2**63), self.most)
        raise over_limit(self.name, self.most, Cause.FULL, amount, max(0, self.most - self.used))

    def take(self, amount: int) -> None:
        self.check(amount)
        self.used += amount

    def give_back(self, amount: int) -> None:
        self.used -= amount
