"""Limits on what a process, and all the processes of one user, can make binderd hold.

A charge is stored with the thing that it pays for, and refunded where that thing ends.
"""

from __future__ import annotations

from errno import EDQUOT
from typing import NamedTuple

from binderd._driver.refusal import Refusal

_MIB = 1024 * 1024

# Per process and per user. docs/running/limits.md says what each counts, and who pays.
DEFAULT_CHARGED = {
    "connections": (64, 2048),
    "threads": (2048, 8192),
    "nodes": (200_000, 2_000_000),
    "handles": (200_000, 2_000_000),
    "death_links": (200_000, 2_000_000),
    "queued_bytes": (1024 * _MIB, 4096 * _MIB),
    "area_bytes": (1024 * _MIB, 8192 * _MIB),
    "descriptors": (4096, 8192),
    "lanes": (256, 2048),
    "deferred_calls": (100_000, 1_000_000),
}
# Checked where they arise, so they need no account.
DEFAULT_BOUNDS = {
    "parcel_bytes": 256 * _MIB,
    "nesting_depth": 512,
    "objects_per_call": 131_072,
    "unread_work": 262_144,
    "buffers": 524_288,
}


class Limits(NamedTuple):
    process: dict[str, int]
    user: dict[str, int]

    @classmethod
    def default(cls) -> Limits:
        process = {name: most for name, (most, _) in DEFAULT_CHARGED.items()}
        user = {name: most for name, (_, most) in DEFAULT_CHARGED.items()}
        return cls(process | DEFAULT_BOUNDS, user)


def over_limit(name: str, most: int, whose: str) -> Refusal:
    return Refusal(f"{whose} is at binderd's limit {name}={most}", EDQUOT)


class Account:
    __slots__ = ("limits", "used", "user", "whose")

    def __init__(self, whose: str, limits: dict[str, int], user: Account | None) -> None:
        self.whose = whose
        self.limits = limits
        self.user = user
        self.used = dict.fromkeys(DEFAULT_CHARGED, 0)

    def charge(self, name: str, amount: int = 1) -> None:
        """Raises Refusal, having charged nothing."""
        used = self.used[name] + amount
        if used > self.limits[name]:
            raise over_limit(name, self.limits[name], self.whose)
        if (user := self.user) is not None:
            if (all_used := user.used[name] + amount) > user.limits[name]:
                raise over_limit(name, user.limits[name], user.whose)
            user.used[name] = all_used
        self.used[name] = used

    def refund(self, name: str, amount: int = 1) -> None:
        self.used[name] -= amount
        if self.user is not None:
            self.user.used[name] -= amount

    def check(self, name: str, amount: int) -> None:
        """For a bound, which is not charged."""
        if amount > self.limits[name]:
            raise over_limit(name, self.limits[name], self.whose)


class Ledger:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.users: dict[int, Account] = {}
        # Shared by a process's connections, so that opening another gives it nothing more.
        self._processes: dict[tuple[int, int], Account] = {}

    def connect(self, pid: int, uid: int) -> Account:
        """Charge a connection, and return the account for all that comes through it."""
        if uid not in self.users:
            self.users[uid] = Account(f"uid {uid}", self.limits.user, None)
        account = self._processes.get((pid, uid))
        account = account or Account(f"pid {pid}", self.limits.process, self.users[uid])
        account.charge("connections")
        if pid:  # Processes outside binderd's pid namespace cannot be told apart.
            self._processes[pid, uid] = account
        return account

    def disconnect(self, pid: int, uid: int, account: Account) -> None:
        account.refund("connections")
        if not account.used["connections"]:
            self._processes.pop((pid, uid), None)
