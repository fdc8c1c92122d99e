"""Questions from tools. An answer is a descriptor, so none is too long for a frame."""

from __future__ import annotations

import json
import os
from errno import EPERM
from functools import partial
from typing import Any

from binderd._driver import Driver, lanes, snapshot
from binderd._driver.refusal import Refusal
from binderd._server.tracing import Tracing
from libbinder._base.fd import OwnedFd
from libbinder._native.syscalls import memfd_create

_MOST_TRACED_BYTES = 1024 * 1024


def answer_query(
    driver: Driver, tracing: Tracing, question: bytes, pid: int, uid: int, trusted: bool
) -> OwnedFd:
    """Raises Refusal or OSError if the question cannot be answered."""
    name, _, argument = question.partition(b" ")
    number = int(argument) if argument.isdigit() and len(argument) < 10 else None
    if question == b"dialect":
        return _as_memfd(str(driver.dialect))
    if question == b"stats":
        answer = snapshot.statistics(driver)
        for key in () if trusted else ("processes", "users"):
            answer[key] = [entry for entry in answer[key] if entry["uid"] == uid]
        return _as_memfd(answer)
    if not trusted:
        raise Refusal(
            f"only binderd's own user (uid {os.geteuid()}) or root may look inside", EPERM
        )
    if question == b"state":
        lanes.suspend_lanes(driver)  # Only here are calls counted and timed.
        return _as_memfd(snapshot.state(driver))
    if name == b"handles" and number is not None:
        return _as_memfd(snapshot.handles(driver, number))
    if name == b"trace" and number is not None:
        lanes.suspend_lanes(driver)
        return _trace(driver, tracing, min(number, _MOST_TRACED_BYTES), pid, uid)
    raise Refusal("this binderd does not know that query")


def _trace(driver: Driver, tracing: Tracing, most_bytes: int, pid: int, uid: int) -> OwnedFd:
    account = driver.ledger.connect(pid, uid)
    refund = partial(driver.ledger.disconnect, pid, uid, account)
    try:
        return OwnedFd(tracing.attach(most_bytes, refund).detach())
    except OSError:
        refund()
        raise


def _as_memfd(answer: Any) -> OwnedFd:
    memfd = OwnedFd(memfd_create("binder-answer"))
    with open(memfd.number, "w", closefd=False) as out:
        out.write(json.dumps(answer))
    return memfd
