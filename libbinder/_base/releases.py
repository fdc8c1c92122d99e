"""The one table of what differs on the wire between Android's releases.

Code that depends on the release reads a column of `dialect().release`, never its name.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import NamedTuple

from libbinder._base.protocol import SYSTEM_PARTITION, VENDOR_PARTITION

RELEASE_VARIABLE = "BINDER_ANDROID"
VENDOR_VARIABLE = "BINDER_VENDOR"

# A binder's stability. One that has none of its own has that of its bus's side.
STABILITY_OF_BUS, STABILITY_VENDOR, STABILITY_SYSTEM, STABILITY_VINTF = 0, 0x03, 0x0C, 0x3F
STABILITIES = (STABILITY_VENDOR, STABILITY_SYSTEM, STABILITY_VINTF)


class Release(NamedTuple):
    name: str
    # A binder's stability word is `level << stability_shift | stability_version`.
    stability_shift: int
    stability_version: int
    # The flags of a proxy or a null binder, and of a descriptor. No reader looks at them.
    handle_flags: int
    fd_flags: int
    # Whether C++ takes the size of a reply's stack trace to count its own four bytes.
    trace_size_counts_itself: bool
    # Whether a stub refuses a request that has bytes left after its arguments.
    refuses_unread_bytes: bool
    # servicemanager's methods, by their codes from 1. One with a `2` answers with a union.
    manager_methods: str
    # Whether that union holds a ServiceWithMetadata, rather than the binder itself.
    lookups_have_metadata: bool
    # Whether a tagged value that may hold a class of Java's has its size after its tag.
    sized_values: bool
    # Whether char, char[], short[] and float[] have tags, rather than go as Serializables.
    tags_every_primitive: bool
    # Whether a word after each Bundle that is not empty says if it holds an Intent.
    bundle_flags_intents: bool

    def stability_in(self, word: int) -> int:
        """What the word after a binder says; STABILITY_OF_BUS if this release has no such word."""
        stability = (word ^ self.stability_version) >> self.stability_shift
        is_known = stability in STABILITIES and word == self.stability_word(stability)
        return stability if is_known else STABILITY_OF_BUS

    def stability_word(self, stability: int) -> int:
        """A null binder has that of 0."""
        return stability << self.stability_shift | self.stability_version


_CORE = "addService listServices registerForNotifications unregisterForNotifications isDeclared"
_APEX = "getDeclaredInstances updatableViaApex"
_LAZY = "registerClientCallback tryUnregisterService"
_SINCE_14 = f"{_CORE} {_APEX} getUpdatableNames getConnectionInfo {_LAZY} getServiceDebugInfo"

_11 = Release(
    "11",
    stability_shift=0,
    stability_version=0,
    handle_flags=0x113,
    fd_flags=0x17F,
    trace_size_counts_itself=False,
    refuses_unread_bytes=False,
    manager_methods=f"getService checkService {_CORE} {_LAZY}",
    lookups_have_metadata=False,
    sized_values=False,
    tags_every_primitive=False,
    bundle_flags_intents=False,
)
_12 = _11._replace(
    name="12",
    stability_shift=24,
    stability_version=1,
    manager_methods=f"getService checkService {_CORE} {_APEX} {_LAZY} getServiceDebugInfo",
)
_13 = _12._replace(
    name="13",
    stability_shift=0,
    stability_version=0,
    handle_flags=0x13,
    refuses_unread_bytes=True,
    sized_values=True,
    tags_every_primitive=True,
    manager_methods=(
        f"getService checkService {_CORE} {_APEX} getConnectionInfo {_LAZY} getServiceDebugInfo"
    ),
)
# Android 15's first release speaks as this does.
_14 = _13._replace(
    name="14",
    fd_flags=0,
    trace_size_counts_itself=True,
    manager_methods=f"getService checkService {_SINCE_14}",
)
# In both of these, Android calls the third method checkService.
_15_QPR1 = _14._replace(
    name="15-qpr1", manager_methods=f"getService getService2 checkService2 {_SINCE_14}"
)
_15 = _15_QPR1._replace(name="15", lookups_have_metadata=True)
_16 = _15._replace(
    name="16",
    bundle_flags_intents=True,
    manager_methods=(
        f"getService getService2 checkService checkService2 {_SINCE_14} checkServiceAccess"
    ),
)

RELEASES = {each.name: each for each in (_11, _12, _13, _14, _15_QPR1, _15, _16)}


class Dialect(NamedTuple):
    """A release, as its system side or its vendor side speaks it."""

    release: Release = _14
    vendor: bool = False

    def __str__(self) -> str:
        return f"{self.release.name} {'vendor' if self.vendor else 'system'}"

    @property
    def partition(self) -> bytes:
        return VENDOR_PARTITION if self.vendor else SYSTEM_PARTITION

    @property
    def stability(self) -> int:
        return STABILITY_VENDOR if self.vendor else STABILITY_SYSTEM

    def environment(self) -> dict[str, str]:
        return {RELEASE_VARIABLE: self.release.name, VENDOR_VARIABLE: str(int(self.vendor))}

    def advice_on_release(self, likely: Iterable[Release]) -> str:
        """For a peer that speaks one of `likely`."""
        *others, last = (each.name for each in likely)
        names = f"{', '.join(others)} or {last}" if others else last
        return self._advice(f"Android {names}", f"with --android {names}", RELEASE_VARIABLE)

    def advice_on_side(self) -> str:
        """For a peer of the other side."""
        side, option = ("system", "without") if self.vendor else ("vendor", "with")
        return self._advice(f"a {side} build", f"{option} --vendor", VENDOR_VARIABLE)

    def _advice(self, likeness: str, option: str, variable: str) -> str:
        return (
            f"it looks like {likeness}, and the bus speaks Android {self}:"
            f" start the bus {option} (on the kernel's driver, set {variable})"
        )


def parse_dialect(text: str) -> Dialect:
    """The reverse of `str`. An older binderd says nothing, and so the default."""
    name, _, side = text.partition(" ")
    return Dialect(release_named(name), side == "vendor") if text else Dialect()


def release_named(name: object) -> Release:
    if str(name) not in RELEASES:
        raise ValueError(f"Android {name!r:.40} is not one of {', '.join(RELEASES)}")
    return RELEASES[str(name)]


def choose(android: int | str | None = None, vendor: bool | None = None) -> Dialect:
    """What is not given comes from the environment. Raises ValueError."""
    if vendor is None:
        if (text := os.environ.get(VENDOR_VARIABLE) or "0") not in ("0", "1"):
            raise ValueError(f"{VENDOR_VARIABLE} must be 0 or 1, not {text!r:.40}")
        vendor = text == "1"
    if android is not None:
        return Dialect(release_named(android), vendor)
    try:
        return Dialect(release_named(os.environ.get(RELEASE_VARIABLE) or _14.name), vendor)
    except ValueError as error:
        raise ValueError(f"{RELEASE_VARIABLE}: {error}") from None


_spoken: Dialect | None = None
# Finds the dialect for a process that is on no bus yet. Only a higher layer can ask binderd.
_find: Callable[[], Dialect] = choose
_followers: list[Callable[[Dialect], object]] = []


def set_dialect_finder(find: Callable[[], Dialect]) -> None:
    global _find
    _find = find


def follow_dialect(follower: Callable[[Dialect], object]) -> None:
    """Tell `follower` the dialect now, without finding it, and whenever it is set."""
    _followers.append(follower)
    follower(_spoken or Dialect())


def dialect() -> Dialect:
    """What this process speaks."""
    if _spoken is not None:
        return _spoken
    found = _find()
    return _spoken or speak(found)  # Another thread may have joined a bus meanwhile.


def speak(new: Dialect) -> Dialect:
    global _spoken
    _spoken = new
    for follower in _followers:
        follower(new)
    return new


def forget_dialect() -> None:
    global _spoken
    _spoken = None
