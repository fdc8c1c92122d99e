"""Callbacks that hear of a proxy's process being frozen."""

import gc
import queue
import threading

import pytest

import libbinder
from libbinder import BinderError, DeadObjectError, ProcessState, StatusCode, as_binder
from tests.conformance.drivers import PATIENCE, needs_freeze_notices, wait_until


class Ear:
    __hash__ = None  # As a dataclass has it.

    def __init__(self):
        self.heard = queue.SimpleQueue()

    def __call__(self, binder, frozen):
        assert threading.current_thread() is not threading.main_thread()
        self.heard.put(frozen)

    def next(self):
        return self.heard.get(timeout=PATIENCE)


def freeze(puppet, enable=True):
    ProcessState.self().freeze(puppet.pid, enable, timeout=PATIENCE)


@needs_freeze_notices
def test_each_callback_hears_the_state_and_its_changes_until_it_is_removed(start_peer):
    peer, puppet = start_peer()
    binder, first, late = as_binder(peer), Ear(), Ear()
    binder.add_frozen_state_change_callback(first)
    assert first.next() is False
    freeze(puppet)
    assert first.next() is True
    binder.add_frozen_state_change_callback(late)
    assert late.next() is True
    binder.remove_frozen_state_change_callback(first)
    freeze(puppet, False)
    assert late.next() is False
    assert first.heard.empty()
    with pytest.raises(BinderError) as failure:
        binder.remove_frozen_state_change_callback(first)
    assert failure.value.status == StatusCode.NAME_NOT_FOUND


@needs_freeze_notices
def test_a_callback_may_make_calls_or_fail(start_peer, caplog):
    peer, puppet = start_peer()
    binder, pids = as_binder(peer), queue.SimpleQueue()
    binder.add_frozen_state_change_callback(lambda *_: 1 / 0)
    binder.add_frozen_state_change_callback(lambda proxy, _: pids.put(proxy.get_debug_pid()))
    assert pids.get(timeout=PATIENCE) == puppet.pid
    assert "ZeroDivisionError" in caplog.text


@needs_freeze_notices
def test_a_new_proxy_can_watch_what_a_dropped_one_did(start_peer):
    _, puppet = start_peer()
    del _
    for _ in range(10):
        binder, ear = libbinder.get_service("peer0"), Ear()
        binder.add_frozen_state_change_callback(lambda *_: None)
        del binder  # With its notice on the way.
        gc.collect()
        binder = libbinder.get_service("peer0")
        binder.add_frozen_state_change_callback(ear)
        assert ear.next() is False
        del binder
    assert libbinder.get_service("peer0").get_debug_pid() == puppet.pid


def test_what_cannot_be_watched_says_so(start_peer):
    peer, puppet = start_peer()
    for binder in libbinder.BBinder(), libbinder.default_service_manager().as_binder():
        with pytest.raises(BinderError) as failure:
            binder.add_frozen_state_change_callback(print)
        assert failure.value.status == StatusCode.INVALID_OPERATION
    with pytest.raises(TypeError, match="callable"):
        as_binder(peer).add_frozen_state_change_callback(None)
    as_binder(peer).link_to_death(lambda _: None)
    puppet.kill()
    wait_until(lambda: not as_binder(peer).is_binder_alive())
    with pytest.raises(DeadObjectError):
        as_binder(peer).add_frozen_state_change_callback(print)


@pytest.mark.skipif(not needs_freeze_notices.args[0], reason="this driver has the notifications")
def test_an_older_kernel_is_named_as_the_cause(start_peer):
    peer, puppet = start_peer()
    with pytest.raises(BinderError, match=r"Linux 6\.12"):
        as_binder(peer).add_frozen_state_change_callback(print)
    assert peer.pid() == puppet.pid
