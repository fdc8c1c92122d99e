"""Freeze notifications, in each state of a watch."""

from errno import EAGAIN, EINVAL

import pytest

from libbinder._base import protocol as p
from tests.conformance.drivers import needs_freeze_notices
from tests.conformance.raw.wire import call, increfs, notice_done, release, unwatch, watch

pytestmark = needs_freeze_notices

THAWED, FROZEN = [("FROZEN_BINDER", (5, 0))], [("FROZEN_BINDER", (5, 1))]
CLEARED = [("CLEAR_FREEZE_NOTIFICATION_DONE", (5,))]


@pytest.fixture
def freeze(owner, client):
    question = p.FREEZE_INFO.pack
    return lambda enable=True: client.try_ioctl(p.BINDER_FREEZE, question(owner.pid, enable, 0))


def notices(thread, *commands):
    return [each for each in thread.talk(*commands).commands if each[0] != "NOOP"]


def test_the_state_comes_at_once_and_after_each_change(holder, freeze):
    assert notices(holder, watch(1, 5)) == THAWED
    assert notices(holder, notice_done(5)) == []
    freeze()
    assert notices(holder) == FROZEN
    holder.write(notice_done(5))
    freeze(False)
    assert notices(holder) == THAWED


def test_a_watch_on_a_frozen_process_says_so_on_any_looper(holder, freeze):
    freeze()
    holder.write(watch(1, 5))
    assert notices(holder.sibling(looper=True)) == FROZEN


def test_a_change_wakes_an_idle_looper(holder, freeze):
    notices(holder, watch(1, 5))
    holder.write(notice_done(5))
    holder.go_idle()
    freeze()
    assert holder.result().commands[1:] == FROZEN


def test_an_unread_notice_takes_the_latest_state(holder, freeze):
    holder.write(watch(1, 5))
    freeze()
    assert notices(holder) == FROZEN
    assert notices(holder, notice_done(5)) == []


def test_changes_wait_for_the_acknowledgement(holder, freeze):
    assert notices(holder, watch(1, 5)) == THAWED
    freeze()
    assert notices(holder) == []
    freeze(False)
    assert notices(holder, notice_done(5)) == THAWED
    assert notices(holder, notice_done(5)) == []


def test_a_thaw_that_changes_nothing_is_told_unless_a_notice_is_out(holder, freeze):
    notices(holder, watch(1, 5))
    freeze(False)
    assert notices(holder, notice_done(5)) == []
    freeze(False)
    assert notices(holder) == THAWED


def test_a_freeze_that_is_undone_is_not_told(holder, freeze):
    notices(holder, watch(1, 5))
    holder.write(notice_done(5))
    holder.sibling().write(call(1))
    assert freeze() == EAGAIN
    assert notices(holder) == []


def test_a_clear_replaces_an_unread_notice(holder, freeze):
    assert notices(holder, watch(1, 5), unwatch(1, 5)) == CLEARED
    freeze()
    assert notices(holder) == []


def test_a_clear_waits_for_the_acknowledgement(holder):
    assert notices(holder, watch(1, 5)) == THAWED
    assert notices(holder, unwatch(1, 5)) == []
    assert notices(holder, notice_done(5)) == CLEARED
    assert notices(holder, watch(1, 5)) == THAWED


def test_a_read_ends_after_one_notice(world, owner, holder):
    other = world.introduce(owner, 8, holder)
    assert notices(holder, watch(1, 5), watch(other, 6)) == THAWED
    assert notices(holder) == [("FROZEN_BINDER", (6, 0))]


def test_a_weak_handle_can_be_watched(holder):
    assert notices(holder, increfs(1), release(1), watch(1, 5)) == THAWED


def test_a_dead_object_is_watched_in_silence(owner, holder):
    owner.process.kill()
    assert notices(holder, watch(1, 5)) == []
    assert notices(holder, unwatch(1, 5)) == CLEARED


def test_a_released_handle_takes_its_notice_with_it(world, owner, holder):
    assert notices(holder, watch(1, 5), release(1)) == []
    assert notices(holder, watch(world.introduce(owner, 8, holder), 5)) == THAWED
    assert holder.exchange(release(1), notice_done(5), room=0).errno == EINVAL


@pytest.mark.parametrize(
    "commands",
    [
        [watch(9, 5)],
        [watch(1, 5), watch(1, 6)],
        [unwatch(9, 5)],
        [unwatch(1, 5)],
        [watch(1, 5), unwatch(1, 6)],
        [notice_done(5)],
        [watch(1, 5), notice_done(5)],
    ],
)
def test_a_command_that_fits_no_watch_is_invalid(holder, commands):
    done = holder.exchange(*commands, room=0)
    assert (done.errno, done.unwritten) == (EINVAL, len(commands[-1]))
