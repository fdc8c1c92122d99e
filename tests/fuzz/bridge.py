"""Frames and large parcels' chunks, to one end of a bridge's link. Its bus is a pretence.

A link may end only because its peer broke the protocol. Until then it must answer no call twice,
keep its limits, and send only frames that it could read itself.
"""

import asyncio
import logging
from collections import Counter
from unittest.mock import patch

from binderbridge._link import frames, link, objects
from binderbridge._link.frames import Cargo, Entry, Kind
from binderbridge._names import Imports
from binderbridge.limits import Limits
from libbinder import BBinder, Parcel
from libbinder._core.call import Call
from libbinder._parcel.forwarding import take_apart
from tests.fuzz.tape import Tape

LIMITS = Limits(objects=4, calls=3, bytes=4 << 20)
_IDS = (1, 1, 2, 3, 0, 4, 5)
_LARGE = frames.LARGEST_INLINE + 4


class Proxy(BBinder):
    def link_to_death(self, recipient):
        pass

    unlink_to_death = link_to_death


class EchoingBus:
    """Answers each call with its own parcel; but code 2 never, until it is given up."""

    def __init__(self, *_):
        self.seen = []

    def start(self, target, code, data, flags, deadline):
        assert type(target) is Proxy
        self.seen += [each for _, each in take_apart(data)[1] if type(each) is objects.FarObject]
        call = Call(None, code, data, flags)
        if code != 2:
            call.end(None if flags & 1 else data)
        return call

    def give_up(self, call, on_end):
        on_end()

    def close(self):
        self.seen.clear()


class Request:
    """A call of our own bus, for the peer to answer."""

    code, deadline, has_waiting_thread, is_answered = 1, None, False, False

    def __init__(self, flags, size):
        self.flags, self.data = flags, Parcel(bytes(size))

    def defer(self, on_give_up=None):
        pass

    forget_data = defer

    def answer(self, outcome):
        assert not self.is_answered
        self.is_answered = True


def _cargo(tape):
    size, entries, total = tape.number(32, (56, 56, 0, 5, _LARGE)), [], 0
    for index in range(tape.choose((0, 1, 1, 2)) if size >= 56 else 0):
        kind = tape.number(32, (Kind.SENDERS, Kind.SENDERS, Kind.RECEIVERS, Kind.MEMORY))
        usual = {Kind.MEMORY: (0, 7, _LARGE), Kind.RECEIVERS: (1,)}.get(kind, _IDS)
        value, position = tape.number(64, usual), tape.number(64, (0, 3))
        entries.append(Entry(tape.number(32, [28 * index]), kind, value, position))
        total += value * (kind == Kind.MEMORY)
    if (total := total + size) > frames.LARGEST_INLINE:
        return Cargo(size, tuple(entries), 1 + tape.below(255))
    return Cargo(size, tuple(entries), 0, tape.take(min(total, 8)).ljust(total))


def _frame(tape, next_id, asked):
    kind, id = tape.below(16), tape.number(64, _IDS)
    if kind < 8:
        target, flags = tape.number(64, [1]), tape.number(32, (0, 0, 1, 0x20))
        seconds = tape.choose((0, 1, -1, float("nan"), float("inf")))
        code = tape.choose((1, 1, 2))
        return frames.Call(next_id, target, code, flags, False, id, seconds, _cargo(tape))
    if kind < 11 and asked:
        status, text = tape.choose((0, -32, -1)), tape.take(4).decode("latin-1")
        id = asked.pop()
        return (
            frames.Reply(id, _cargo(tape))
            if kind < 10
            else frames.Failure(id, status, tape.below(6), 1, 2, text)
        )
    if kind == 11:
        return frames.Name(id, tape.choose((0x0C, 0x0C, 0x3F, 1)), tape.take(3).decode("latin-1"))
    if kind == 12 and not tape.below(4):
        return tape.choose((frames.Release(id, tape.number(64, (1, 0))), frames.Skip(id)))
    return tape.choose((frames.Cancel, frames.Death))(id)


async def _run(tape):
    calls, answers, asked = Counter(), Counter(), []

    async def write(message):
        for frame in frames.decode(message):
            if type(frame) in (frames.Reply, frames.Failure):
                answers[frame.id] += 1
            elif type(frame) is frames.Call:
                asked.append(frame.id)

    def fetch(ticket):
        async def read():
            return chunks.pop() if chunks else None

        chunks = [
            bytes(tape.choose((_LARGE, _LARGE, 56, 7, 0))) for _ in range(tape.choose((1, 1, 2)))
        ]
        end.wire.spawn(end.freight.receive_bulk(ticket, read))

    async def read():
        for _ in range(5):
            await asyncio.sleep(0)
        assert 0 <= end.freight.received.used <= LIMITS.bytes and end.wire.unsent.used >= 0
        assert len({each.id for each in end.relay.seen}) <= LIMITS.objects
        if end.relay.seen and not tape.below(3):
            request = Request(tape.choose((0, 0, 1)), tape.choose((4, 4, _LARGE)))
            if not (far := tape.choose(end.relay.seen)).is_dead:
                far.forward(request)
        if not tape:
            return None
        message = bytearray(frames.encode(_frame(tape, len(calls) + 1, asked)))
        if not tape.below(24):
            at = tape.below(len(message))
            message[at : at + tape.choose((1, 1, 99))] = tape.take(1)
        try:
            calls.update(each.id for each in frames.decode(message) if type(each) is frames.Call)
        except frames.ProtocolError:
            calls[None] = 0
        return bytes(message)

    end = link.Link("peer", LIMITS, fetch)
    end.handlers[frames.Name] = Imports(end, "", LIMITS.objects).on_name
    end.objects.send([Proxy()])
    reason = await end.run(read, write)
    end.close()
    assert reason.startswith(("it broke the", "the other side", "a large parcel was cut")), reason
    assert None in calls or not answers - calls


def fuzz(data):
    logging.getLogger("bridge").addFilter(is_fault := lambda record: record.exc_info)
    try:
        with patch.object(link, "Relay", EchoingBus), patch.object(objects, "BpBinder", Proxy):
            asyncio.run(_run(Tape(data)))
    finally:
        logging.getLogger("bridge").removeFilter(is_fault)
