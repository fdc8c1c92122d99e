"""Who may ask for what.

A file descriptor carries its sender's rights, so anyone may pass one. Everything else here is done
with the server's rights, and so only for the server's own user and those whom `--allow` names.
A caller beyond a bridge is nobody's user: it must not inherit the rights of the bridge's.
"""

import enum
import os
import pwd
from collections.abc import Iterable
from typing import Literal, NamedTuple, TextIO

from libbinder import IPCThreadState, StatusCode, caller
from mediaserver._errors import MediaError


class Right(enum.Enum):
    """Each value completes "you may not ..."."""

    PATHS = "have the server open a path"
    URLS = "have the server fetch a URL"
    MICROPHONE = "use the microphone"
    CAMERA = "use the camera"
    VOLUME = "change the volume"
    DUMP = "dump this service"


User = int | Literal["bridged"]


def calling_user() -> User:
    return "bridged" if (who := caller()).bridged else who.uid


def name_of(user: User) -> str:
    return "a caller on another machine" if user == "bridged" else f"uid {user}"


class Grant(NamedTuple):
    user: User | None  # None for everyone
    rights: frozenset[Right]


def parse_grant(text: str) -> Grant:
    """Read `USER=RIGHT,RIGHT`. Raises ValueError."""
    user, equals, names = (part.strip() for part in text.partition("="))
    if not (user and equals):
        raise ValueError(f"expected USER=RIGHT[,RIGHT...], got {text!r}")
    try:
        rights = frozenset(Right[name.strip().upper()] for name in names.split(","))
    except KeyError as error:
        known = ", ".join(right.name.lower() for right in Right)
        raise ValueError(f"no right is named {error.args[0].lower()!r}; use {known}") from None
    if user == "everyone":
        return Grant(None, rights)
    if user == "bridged":
        return Grant("bridged", rights)
    try:
        return Grant(int(user) if user.isdecimal() else pwd.getpwnam(user).pw_uid, rights)
    except KeyError:
        raise ValueError(f"no user is named {user!r}") from None


class Rights:
    def __init__(self, grants: Iterable[Grant]) -> None:
        self._grants = [Grant(os.geteuid(), frozenset(Right)), *grants]

    def require(self, right: Right) -> None:
        """Refuse the call that this thread is serving, unless its sender has `right`."""
        user = calling_user()
        if not any(grant.user in (user, None) and right in grant.rights for grant in self._grants):
            raise MediaError(
                StatusCode.PERMISSION_DENIED,
                f"permission denied: {name_of(user)} may not {right.value}"
                f" (mediaserver --allow {user}={right.name.lower()})",
            )

    def may_dump(self, out: TextIO) -> bool:
        """A dump names other people's files. A refusal is written in its place."""
        try:
            self.require(Right.DUMP)
        except MediaError as error:
            print(f"pid {IPCThreadState.self().get_calling_pid()}: {error.reason}", file=out)
            return False
        return True
