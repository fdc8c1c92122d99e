"""A lane is one long call to the rest of the driver, and must end as such a call would."""

import pytest

from libbinder._base import protocol as p

LANE = 1


@pytest.fixture
def lane(stage):
    """A caller, the pool thread that serves its lane, and the caller's own pool."""
    stage.allow_lanes_and_overflow()
    pool, service = stage.mesh(2)
    caller, server = pool.sibling(), service.sibling().loop()
    for thread in service, server:
        thread.wait()
    caller.do(p.BC_OPEN_LANE, LANE, caller.handles[service], 0)
    assert (caller.read(), server.woken_with) == (["REPLY"], ["LANE"])
    return caller, server, pool


def test_a_nested_call_reaches_the_thread_that_claims_the_lane(lane):
    caller, server, pool = lane
    server.call(pool)
    assert pool.read() == []
    caller.do(p.BC_CLAIM_LANE, LANE, 1, 0)
    assert caller.read() == ["TRANSACTION_COMPLETE", "TRANSACTION"]


def test_a_caller_that_gives_up_does_not_seem_dead_to_a_nested_call(lane):
    caller, server, pool = lane
    server.call(pool)
    caller.do(p.BC_DROP_LANE, LANE)
    assert server.read() == ["TRANSACTION_COMPLETE", "FAILED_REPLY"]


def test_a_caller_that_dies_does(lane):
    caller, server, pool = lane
    server.call(pool)
    caller.die()
    assert server.read() == ["TRANSACTION_COMPLETE", "DEAD_REPLY"]


def test_another_process_cannot_claim_or_drop_it(stage, lane):
    caller, server, _ = lane
    stranger = stage.process()
    stranger.do(p.BC_DROP_LANE, LANE)
    stranger.do(p.BC_CLAIM_LANE, LANE, 1, 0)
    server.reply(data=b"for the caller")
    caller.do(p.BC_CLAIM_LANE, LANE, 1, 0)
    assert (stranger.read(), caller.receive().data) == (["FAILED_REPLY"], b"for the caller")
