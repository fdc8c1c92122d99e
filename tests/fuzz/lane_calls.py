"""Datagrams, into a service's intake over real lanes.

Nothing may raise, hang or stay open. A call reaches an object only with its caller's ticket for it.
And what a lane carried before its first lie is served, whatever the other lanes do.
"""

import itertools
from functools import partial

from libbinder._base import protocol as p
from libbinder._base.tickets import ticket_for
from tests.fuzz.datagrams import Writer, new_message, no_descriptor_leaked
from tests.fuzz.lane_ends import SECRET, Service
from tests.fuzz.tape import Tape

_CALLERS, _NAMES = (65, 66, 67), (8, 16)
_LANE_FLAGS = (0, p.LANE_AWAITED, p.LANE_TO_LOOP, p.LANE_TO_LOOP | p.LANE_AWAITED)


def fuzz(data):
    with no_descriptor_leaked():
        _play(Tape(data))


def _play(tape):
    service, codes, arrived = Service(), itertools.count(1), {}
    flags = {caller: tape.choose(_LANE_FLAGS) for caller in _CALLERS}
    writers = [Writer(service.accept(caller, flags[caller])) for caller in _CALLERS]

    def handle(caller, name, ticket, code, contents):
        assert name and ticket == ticket_for(SECRET, caller, name)
        arrived.setdefault((caller, code), []).append(contents)
        if tape.below(8) == 7:
            tape.choose(writers).scribble(tape)
        return tape.below(2)

    try:
        for _ in range(tape.below(24)):
            writer, action = tape.choose(writers), tape.below(8)
            if action < 6:
                to_loop = flags[writer.peer.id] & p.LANE_TO_LOOP
                writer.write(tape, partial(_next_call, tape, writer.peer.id, codes, to_loop))
            elif action == 6:
                writer.scribble(tape)
            else:
                service.serve_on_the_loop(handle, diverts=lambda: tape.below(8) == 7)
        for writer in writers:
            writer.stop()
        service.serve_on_the_pool(handle)
    finally:
        for writer in writers:
            writer.peer.socket.close()
    for writer in writers:
        for key, contents in writer.must_arrive.items():
            # A damaged message may happen to have another's code.
            assert arrived[key] == [contents] if writer.honest else contents in arrived[key]
        assert not any(key in arrived for key in writer.must_not)


def _next_call(tape, caller, codes, to_loop):
    code, name, oneway = next(codes), tape.choose(_NAMES), tape.below(2)
    holder, named, ticket = caller, name, None
    forgery = tape.below(32)
    if forgery == 28:
        holder = tape.choose(_CALLERS)
    elif forgery == 29:
        named = tape.choose(_NAMES)
    elif forgery == 30:
        name = named = 0
    elif forgery == 31:
        ticket = tape.number(64, (0, name))
    if ticket is None:
        ticket = ticket_for(SECRET, holder, named)
    # A loop's lane carries no oneway calls.
    oneway &= not to_loop or tape.below(8) == 7
    message = new_message(tape, (caller, code), code, oneway, name, ticket, tape.number(64, [1024]))
    is_honest = forgery < 28 and not (oneway and to_loop)
    return message if is_honest else message._replace(lie=message.lie or "its right")
