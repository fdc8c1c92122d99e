"""Each limit at its edge: the last one is allowed, and the next is refused by name.

Every charged limit is tried as a process's own, and as its user's ceiling.
"""

import sys
from errno import EDQUOT

import pytest

from binderd._driver import open_process
from binderd._driver.quota import DEFAULT_BOUNDS, DEFAULT_CHARGED
from binderd._driver.refusal import Refusal
from libbinder._base import protocol as p
from tests.driver.stage import command, descriptor, handle, own


def refusal_of(thread):
    """Why the thread's last transaction was refused, or None."""
    return thread.reason() if "FAILED_REPLY" in thread.read_all() else None


def refusal_of_command(thread, *words):
    _, errno = thread.write(command(*words))
    assert errno in (0, EDQUOT)
    return thread.reason() if errno else None


def refusal_from(function, *arguments):
    try:
        function(*arguments)
    except Refusal as refusal:
        assert refusal.errno == EDQUOT
        return refusal.reason


# Each of these spends one more of something on behalf of `payer`, and gives the refusal if any.


def connections(stage, payer, peer, _):
    return refusal_from(open_process, stage.driver, payer.process.pid, payer.process.uid)


def threads(stage, payer, peer, _):
    return refusal_from(payer.sibling)


def nodes(stage, payer, peer, number):
    payer.call(0, own(16 + 8 * number), oneway=True)
    return refusal_of(payer)


def handles(stage, payer, peer, number):
    peer.call(payer, own(16 + 8 * number), oneway=True)
    return refusal_of(peer)


def death_links(stage, payer, peer, number):
    payer.do(p.BC_INCREFS, 0)
    refusal = refusal_of_command(payer, p.BC_REQUEST_DEATH_NOTIFICATION, 0, number)
    # A clear that nobody reads still costs.
    payer.do(p.BC_CLEAR_DEATH_NOTIFICATION, 0, number)
    return refusal


def queued_bytes(stage, payer, peer, _):
    payer.call(0, data=bytes(64), oneway=True)
    return refusal_of(payer)


def descriptors(stage, payer, peer, number):
    if not number:
        peer.call(payer, own(8), oneway=True)
        payer.handles[peer] = payer.keep(payer.receive())[0]
    payer.call(peer if number % 2 else 0, descriptor(5), oneway=True)
    return refusal_of(payer)


def deferred_calls(stage, payer, peer, number):
    peer.sibling().call(payer)
    payer.receive()
    return refusal_of_command(payer, p.BC_DEFER, number)


def lanes(stage, payer, peer, number):
    if not number:
        peer.serve_lanes()
        peer.call(payer, own(8), oneway=True)
        payer.handles[peer] = payer.keep(payer.receive())[0]
    # This refusal is silent, so the account is asked for its reason.
    if payer.sibling().ask_for_lane(peer) is None:
        return refusal_from(payer.process.account.charge, "lanes") or "for no reason"


def join(stage, manager, uid):
    """A new process, which the context manager can call."""
    thread = stage.process(uid).loop()
    thread.call(0, own(8), oneway=True)
    thread.read_all()
    manager.read_all()
    manager.handles[thread] = manager.keep(manager.last)[0]
    return thread


SPENDERS = [connections, threads, nodes, handles, death_links, queued_bytes, deferred_calls]


@pytest.mark.parametrize("level", ["process", "user"])
@pytest.mark.parametrize("spend", [*SPENDERS, descriptors, lanes])
def test_a_charged_limit(stage, spend, level):
    if spend is lanes:
        stage.allow_lanes()
    name, (manager, peer) = spend.__name__, stage.mesh(2)
    payer = join(stage, manager, uid=2000)
    manager.call(peer, handle(manager.handles[payer]), oneway=True)
    peer.read_all()
    peer.handles[payer] = peer.keep(peer.last)[0]
    account = payer.process.account if level == "process" else payer.process.account.user
    most = account.used[name] + 5 * (64 if spend is queued_bytes else 1)
    account.limits = {**account.limits, name: most}

    assert [spend(stage, payer, peer, number) for number in range(5)] == [None] * 5
    refusal = spend(stage, payer, peer, 5)
    assert refusal.startswith(f"pid {payer.process.pid}" if level == "process" else "uid 2000")
    assert refusal.endswith(f"binderd's limit {name}={most}")
    assert account.used[name] == most and payer.process.alive
    # Another user is none the worse.
    peer.call(0, own(800), descriptor(5), oneway=True)
    assert refusal_of(peer) is None


def test_a_users_processes_share_its_ceiling_and_a_death_frees_a_share(new_stage):
    stage = new_stage({"area_bytes": 2 * 65536})
    first, _ = stage.process(), stage.process()
    assert refusal_from(stage.process) == "uid 1000 is at binderd's limit area_bytes=131072"
    assert refusal_from(stage.process, 2000) is None
    first.die()
    assert refusal_from(stage.process) is None


def test_area_bytes_of_one_process(new_stage):
    stage = new_stage(area_bytes=4096)
    assert refusal_from(stage.process, 1000, 4096) is None
    assert refusal_from(stage.process, 1000, 4104).endswith("area_bytes=4096")


def test_a_reply_is_charged_to_its_caller_and_refunded_when_it_is_read(new_stage):
    a, b = new_stage(queued_bytes=128).mesh(2)
    callers = [a.sibling() for _ in range(4)]
    for caller in callers:
        caller.call(b)
        b.receive()
        b.reply(data=bytes(56))
        assert b.read() == ["TRANSACTION_COMPLETE"]
        if caller is callers[2]:
            assert refusal_of(caller).startswith(f"pid {a.process.pid} is at")
            callers[0].receive()
    assert refusal_of(callers[3]) is None


def test_one_receiver_can_take_only_half_of_a_senders_descriptors(new_stage):
    a, stopped, other = new_stage(descriptors=8).mesh(3)
    for receiver in stopped, other:
        a.call(receiver, *map(descriptor, range(4)), oneway=True)
        assert refusal_of(a) is None
        a.call(receiver, descriptor(0), oneway=True)
        assert refusal_of(a).endswith("descriptors=8")


def test_nesting_depth(new_stage):
    a, b = new_stage(nesting_depth=6).mesh(2)
    for _ in range(1 + 6):
        a.call(b)
        b.receive()
        a, b = b, a
    a.call(b)
    assert refusal_of(a).endswith("nesting_depth=6")
    a.reply()
    assert b.read()[-1] == "REPLY"


def test_objects_per_call(new_stage):
    a, b = new_stage(objects_per_call=6).mesh(2)
    a.call(b, *[own(8)] * 6, oneway=True)
    assert refusal_of(a) is None
    a.call(b, *[own(8)] * 7, oneway=True)
    assert refusal_of(a).endswith("objects_per_call=6")


def test_parcel_bytes(new_stage):
    stage = new_stage(parcel_bytes=100_000)
    stage.allow_overflow()
    a, b = stage.mesh(2)
    a.call(b, descriptor(5), data=bytes(100_001 - 32), oneway=True)
    assert refusal_of(a).endswith("parcel_bytes=100000")
    assert not stage.open_files
    a.call(b, data=b"x" * 100_000, oneway=True)
    assert (refusal_of(a), b.receive().data) == (None, b"x" * 100_000)


def test_buffers(new_stage):
    a, b = new_stage(buffers=6).mesh(2)
    for refused in [False] * 6 + [True]:
        a.call(b, oneway=True)
        assert bool(refusal_of(a)) == refused
    assert a.reason().endswith("buffers=6")
    b.free(b.receive())
    a.call(b, oneway=True)
    assert refusal_of(a) is None


def test_unread_work_of_a_thread_that_only_writes(new_stage):
    a, b = new_stage(unread_work=6).mesh(2)
    while not a.thread.error_unread:
        assert len(a.thread.todo) <= 7
        a.call(b, oneway=True)
    assert refusal_of(a).endswith("unread_work=6")
    a.call(b, oneway=True)
    assert refusal_of(a) is None


@pytest.mark.parametrize("target", [0, 99], ids=["accepted", "refused"])
def test_unread_work_of_a_thread_that_only_makes_detached_calls(new_stage, target):
    b, a = new_stage(unread_work=6).mesh(2)
    while not a.thread.error_unread:
        assert len(a.thread.todo) <= 7
        a.send(p.BC_DETACHED_TRANSACTION, target, [], tag=1)
        if b.read() == ["TRANSACTION"]:
            b.free()
            b.do(p.BC_UNWIND, 0)
            b.read()
    assert refusal_of(a).endswith("not held strongly" if target else "unread_work=6")


def test_unread_work_of_a_thread_that_only_marks(new_stage):
    thread = new_stage(unread_work=6).process()
    assert [refusal_of_command(thread, p.BC_MARK, tag) for tag in range(7)] == [None] * 7
    assert refusal_of_command(thread, p.BC_MARK, 7).endswith("unread_work=6")


def test_one_frame_cannot_multiply_the_cost_of_a_long_queue(abc):
    a, b, _ = abc
    a.call(b, *[own(16 + 8 * number) for number in range(500)], oneway=True)
    steps = []
    sys.setprofile(lambda *_: steps.append(None))
    try:
        a.write(command(p.BC_UNWIND, 0) * 500)
    finally:
        sys.setprofile(None)
    assert len(steps) < 100 * (500 + 500)


def test_every_limit_has_a_test_here():
    tested = " ".join(globals())
    assert [name for name in {**DEFAULT_CHARGED, **DEFAULT_BOUNDS} if name not in tested] == []
