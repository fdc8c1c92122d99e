"""Who may add, find, list and replace which names.

Rules only ever grant, so their order means nothing, and whatever cannot be learnt about a caller
can only deny.
"""

from __future__ import annotations

import logging
import os
import pwd
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, cast

from libbinder import Caller, caller
from libbinder._internal.manager import Patterns
from libbinder._internal.support import printable

logger = logging.getLogger("servicemanager")

Action = Literal["add", "find", "list", "replace"]

# Whoever may do one of the actions on the right may do the one on the left.
_GRANTED_BY: Mapping[Action, tuple[Action, ...]] = {
    "add": ("add", "replace"),
    "find": ("find", "add", "replace"),
    "list": ("list",),
    "replace": ("replace",),
}


@dataclass(frozen=True)
class Rule:
    everybody: bool
    uids: frozenset[int]
    gids: frozenset[int]
    names: Mapping[Action, Patterns]


_ALL = Patterns(("*",))
_WITHOUT_A_FILE = [Rule(True, frozenset(), frozenset(), {"add": _ALL, "list": _ALL})]


class Policy:
    """Judges the caller whose call is being served."""

    def __init__(self, rules: Sequence[Rule] = _WITHOUT_A_FILE) -> None:
        self._rules = rules

    def permits(self, action: Action, name: str) -> bool:
        uid = caller().uid
        if is_trusted(uid) or any(each.match(name) for each in self._granted(action, caller())):
            return True
        _log_denial(uid, action, name)
        return False

    def would_permit(self, uid: int, action: str, name: str) -> bool:
        """For a proxy that asks on behalf of a user. Only the trusted may ask about others."""
        if uid != caller().uid and not is_trusted(caller().uid):
            raise PermissionError(f"uid {caller().uid} may not ask what uid {uid} may do")
        if action not in ("add", "find", "list"):
            return False
        granted = self._granted(cast(Action, action), Caller(0, uid))
        return is_trusted(uid) or any(action == "list" or each.match(name) for each in granted)

    def require(self, action: Action, name: str) -> None:
        if not self.permits(action, name):
            raise PermissionError(f"the policy does not let uid {caller().uid} {action} {name}")

    def lister(self) -> Callable[[str], bool]:
        """Says which names the caller may list. Raises PermissionError if there can be none."""
        uid = caller().uid
        if is_trusted(uid):
            return lambda _: True
        granted = self._granted("list", caller())
        if not granted:
            _log_denial(uid, "list", "services")
            raise PermissionError(f"the policy does not let uid {uid} list services")
        return lambda name: any(each.match(name) for each in granted)

    def _granted(self, action: Action, who: Caller) -> list[Patterns]:
        pid, uid = who
        gids: frozenset[int] = frozenset()
        if any(rule.gids for rule in self._rules):
            gids = _groups_of_user(uid) | _groups_of_process(pid, uid)
        return [
            rule.names[granting]
            for rule in self._rules
            if rule.everybody or uid in rule.uids or rule.gids & gids
            for granting in _GRANTED_BY[action]
            if granting in rule.names
        ]


def is_trusted(uid: int) -> bool:
    """These two could stop the manager and start their own."""
    return uid in (0, os.geteuid())


# Clients ask again and again while they wait, so each denial is logged once.
@lru_cache(1024)
def _log_denial(uid: int, action: Action, name: str) -> None:
    logger.warning("denied: uid %d may not %s %s", uid, action, printable(name))


# The user database may be on the network, and we have one thread.
@lru_cache(1024)
def _groups_of_user(uid: int) -> frozenset[int]:
    try:
        user = pwd.getpwuid(uid)
        return frozenset(os.getgrouplist(user.pw_name, user.pw_gid))
    except (KeyError, OSError):
        return frozenset()


def _groups_of_process(pid: int, uid: int) -> frozenset[int]:
    """Its real and supplementary groups: those that running a set-group-ID program leaves alone."""
    try:
        with open(f"/proc/{pid}/status", "rb") as status:
            fields = {
                key: rest.split() for key, _, rest in (line.partition(b":") for line in status)
            }
        # The driver attests the uid. If the pid has passed to another user, it tells us nothing.
        if int(fields[b"Uid"][1]) == uid:
            return frozenset(map(int, [fields[b"Gid"][0], *fields[b"Groups"]]))
    except (OSError, LookupError, ValueError):
        pass
    return frozenset()
