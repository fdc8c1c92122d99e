"""What a caller cannot do with its lane."""

import os
import socket

import pytest

from libbinder import Parcel
from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import new_memfd
from libbinder._core.process import current_bus
from libbinder._core.proxy import origin_of
from libbinder._native.syscalls import memfd_create
from libbinder._transport.lane import MESSAGE, STAGED
from tests.lanes.support import get_a_lane, ping
from tests.support.probe import CALL, read_value, request
from tests.support.waiting import PATIENCE, eventually

NOBODY = 65534


def way_to(binder):
    target = origin_of(binder)[1]
    return target.name, target.ticket


def send_by_hand(service, message, files=()):
    """On this thread's lane. Gives the answer, which is nothing if the service ends the lane."""
    routes, target = current_bus().threads.current().routes, origin_of(service.binder)[1]
    lane = routes.choose(target, CALL, Parcel(), 0, 0)
    with socket.socket(fileno=os.dup(lane.fd)) as ours:
        ours.settimeout(PATIENCE)
        socket.send_fds(ours, [message], [each.number for each in files])
        return ours.recv(1000)


def call(name, ticket, *words):
    data = bytes(request(*words))
    return MESSAGE.pack(len(data), 0, CALL, 0, 0, name, ticket, 1024, 0, 0) + data


def test_a_call_made_by_hand_is_answered(bus, service):
    get_a_lane(bus, ping(service))
    answer = send_by_hand(service, call(*way_to(service.binder), "echo", 7))
    assert read_value(Parcel(answer[MESSAGE.size :])) == 7


@pytest.mark.parametrize("ticket", ["none", "another object's", "its holder's"])
def test_a_lane_reaches_no_object_that_its_caller_was_not_given(bus, service, peers, ticket):
    holder = peers.script("""
        from libbinder._core.proxy import origin_of
        private = Remote(service("service").make())
        for _ in range(20):
            private.echo(1)
        target = origin_of(private.binder)[1]
        say(target.name, target.ticket), input()
        say(private.count())
    """)
    name, holders = map(int, holder.line().split())
    tickets = {"none": 0, "another object's": way_to(service.binder)[1], "its holder's": holders}
    get_a_lane(bus, ping(service))
    assert send_by_hand(service, call(name, tickets[ticket], "keep", 1)) == b""
    holder.go_on()
    assert holder.finish() == ["0"]


def unsealed_memfd():
    memfd = memfd_create("unsealed")
    os.ftruncate(memfd, 4096)
    return OwnedFd(memfd)


def staged(size, tail):
    return lambda way: MESSAGE.pack(size, tail, CALL, STAGED, 0, *way, 1024, 0, 0)


@pytest.mark.parametrize(
    ("message", "file"),
    [
        (lambda _: b"\1", None),
        (lambda _: bytes(100_000), None),
        (staged(4096, 0), unsealed_memfd),
        (staged(8192, 0), lambda: new_memfd("short", 4096)),
        (staged(4096, 1), lambda: new_memfd("short", 4096)),
    ],
    ids=["too short", "too long", "unsealed memory", "too little memory", "a tail past it"],
)
def test_a_bad_message_ends_its_lane_and_nothing_else(bus, service, message, file):
    get_a_lane(bus, ping(service))
    assert send_by_hand(service, message(way_to(service.binder)), [file()] if file else []) == b""
    assert service.echo(5) == 5
    assert service.log() == ""


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give up root")
@pytest.mark.parametrize("drop", [f"setresuid({NOBODY}, {NOBODY}, {NOBODY})", f"seteuid({NOBODY})"])
@pytest.mark.parametrize("calls_before", [1, 50], ids=["through binderd", "on a lane"])
def test_a_process_that_gives_up_root_is_not_seen_as_root(service, peers, drop, calls_before):
    script = peers.script(f"""
        import asyncio
        from libbinder._core.awaiting import transact_async
        from tests.support.probe import request
        remote = service("service")

        async def main():
            for _ in range({calls_before}):
                remote.echo(1)
                await transact_async(remote.binder, 1, request("echo", 1))
            os.{drop}
            remote.add_caller()
            remote.oneway.add_caller()
            remote.add_caller(bytes(100_000))
            await transact_async(remote.binder, 1, request("add_caller"))
            remote.add_caller(remote)

        asyncio.run(main())
    """)
    script.finish()
    eventually(service.callers, [NOBODY] * 5)
