"""Proxies, lifetimes, deaths and names."""

import os
import queue
import signal
import threading
import weakref

import pytest

from libbinder import (
    BinderError,
    DeadObjectError,
    IServiceCallback,
    ProcessState,
    StatusCode,
    as_binder,
    default_service_manager,
)
from libbinder._core.process import leave_bus
from tests.conformance.drivers import PATIENCE, wait_until
from tests.conformance.library import peers
from tests.conformance.library.peers import Classic, Peer


def test_an_object_always_arrives_as_the_same_proxy_and_comes_home_as_itself(peer):
    ours, theirs = Classic(), as_binder(peer)
    assert not ours.was_parceled()
    assert peer.echo_binder(ours) is ours
    assert ours.was_parceled()
    assert peer.echo_binder(theirs) is theirs


def test_an_object_lives_for_as_long_as_another_process_holds_it(start_peer):
    peer, puppet = start_peer()
    [made] = peer.new_objects(1)
    assert (made.pid(), peer.live_objects()) == (puppet.pid, 1)
    del made
    wait_until(lambda: peer.live_objects() == 0, "the release")

    witness = Peer()
    peer.watch(as_binder(start_peer()[0]), witness)
    ours = weakref.ref(witness)
    del witness
    peer.pid()
    assert ours() is not None
    puppet.kill()
    wait_until(lambda: ours() is None, "the release")


def test_extensions(classic):
    extension = classic.get_extension()
    assert extension is not classic and extension.get_debug_pid() == classic.get_debug_pid()
    assert extension.get_extension() is None
    ours = Classic()
    ours.set_extension(extension)
    assert ours.get_extension() is extension


def test_proxies_are_counted_and_a_limit_is_reported_once(peer):
    process, reports = ProcessState.self(), queue.SimpleQueue()
    before = process.get_proxy_count()
    process.watch_proxy_count(reports.put, high=10, low=5)
    for _ in range(2):
        held = peer.new_objects(12)
        assert process.get_proxy_count() == before + len(held)
        assert reports.get(timeout=PATIENCE) == os.geteuid()
        del held
        wait_until(lambda: process.get_proxy_count() == before, "the releases")
        assert reports.empty()


def test_a_notice_arrives_and_then_links_and_unlinks_fail(start_peer):
    (peer, puppet), deaths = start_peer(), queue.SimpleQueue()
    binder = as_binder(peer)
    binder.link_to_death(deaths.put)
    with pytest.raises(BinderError) as failure:
        binder.unlink_to_death(print)
    assert failure.value.status == StatusCode.NAME_NOT_FOUND
    puppet.kill()
    assert deaths.get(timeout=PATIENCE) is binder
    for method in binder.unlink_to_death, binder.link_to_death:
        with pytest.raises(DeadObjectError):
            method(deaths.put)


def test_every_linked_process_is_told(start_peer):
    (victim, puppet), witness = start_peer(), Peer()
    watchers = [start_peer() for _ in range(2)]
    for watcher, _ in watchers:
        watcher.watch(as_binder(victim), witness)
    puppet.kill()
    assert sorted(map(int, witness.notes(2))) == sorted(each.pid for _, each in watchers)


def test_a_link_to_a_dead_object_fires_on_another_thread(bus, start_peer):
    (peer, puppet), threads = start_peer(), queue.SimpleQueue()
    puppet.kill()
    bus.wait_until_gone(puppet.pid)
    as_binder(peer).link_to_death(lambda _: threads.put(threading.get_ident()))
    assert threads.get(timeout=PATIENCE) != threading.get_ident()


def test_a_forked_child_does_not_hide_its_parents_death(start_peer):
    (peer, puppet), deaths = start_peer(), queue.SimpleQueue()
    as_binder(peer).link_to_death(deaths.put)
    child = puppet.run(peers.fork_and_linger)
    try:
        assert peer.pid() == puppet.pid
        puppet.kill()
        assert deaths.get(timeout=PATIENCE) is as_binder(peer)
    finally:
        os.kill(child, signal.SIGKILL)


def test_a_process_that_leaves_the_bus_is_dead_to_the_others(bus, start_peer):
    (peer, puppet), deaths = start_peer(), queue.SimpleQueue()
    as_binder(peer).link_to_death(deaths.put)
    puppet.run(leave_bus)
    assert deaths.get(timeout=PATIENCE) is as_binder(peer)
    wait_until(lambda: puppet.run(threading.active_count) == 1, "its pool to end")


def test_the_manager_can_be_registered_as_a_service(bus):
    manager = default_service_manager()
    manager.add_service("itself", manager.as_binder())
    assert manager.check_service("itself").get_debug_pid() == bus.manager.pid
    assert manager.list_services() == ["itself", "manager"]


def test_handle_0_can_be_sent_to_any_process(peer):
    manager = ProcessState.self().get_context_object()
    assert peer.echo_binder(manager) is manager


def test_a_new_manager_is_found_and_can_be_linked_to(bus, fork):
    context, deaths = ProcessState.self().get_context_object(), queue.SimpleQueue()
    for _ in range(2):
        context.link_to_death(deaths.put)
        bus.manager.kill()
        assert deaths.get(timeout=PATIENCE) is context
        bus.manager = fork()
        bus.manager.start(peers.run_servicemanager)
        wait_until(peers.has_manager)


def test_a_second_context_manager_is_refused(bus):
    with pytest.raises(BinderError, match="has a context manager already"):
        ProcessState.self().become_context_manager(Classic())


def test_notifications_of_a_name(bus, start_peer):
    class Watcher(IServiceCallback):
        def on_registration(self, name, binder):
            heard.put((name, binder))

    manager, watcher, heard = default_service_manager(), Watcher(), queue.SimpleQueue()
    with pytest.raises(ValueError, match="not a service name"):
        manager.register_for_notifications("not a name", watcher)
    with pytest.raises(TypeError):
        manager.register_for_notifications("peer0", None)
    with pytest.raises(RuntimeError, match="not registered"):
        manager.unregister_for_notifications("peer0", watcher)
    manager.register_for_notifications("peer0", watcher)
    peer, puppet = start_peer()
    assert heard.get(timeout=PATIENCE) == ("peer0", as_binder(peer))
    manager.unregister_for_notifications("peer0", watcher)
    puppet.kill()
    wait_until(lambda: manager.check_service("peer0") is None, "the name to go")
