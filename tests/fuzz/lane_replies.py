"""Datagrams, into a caller as replies over real lanes.

Nothing may raise or stay open, and a lane can end only its own calls. The replies that it carried
before its first lie arrive.
"""

from functools import partial

from tests.fuzz.datagrams import Writer, new_message, no_descriptor_leaked
from tests.fuzz.lane_ends import Caller
from tests.fuzz.tape import Tape


def fuzz(data):
    with no_descriptor_leaked():
        _play(Tape(data))


def _play(tape):
    caller = Caller()
    writer, bystander = Writer(caller.connect(65)), caller.connect(66)
    others = [caller.call(bystander) for _ in range(2)]
    with writer.peer.socket, bystander.socket:
        for _ in range(tape.below(12)):
            action = tape.below(8)
            if action < 6:
                writer.write(tape, partial(_next_reply, tape, caller.call, writer.peer, others))
            elif action == 6:
                writer.scribble(tape)
            else:
                caller.read(writer.peer)
        caller.read(writer.peer)
    ends = caller.close()
    assert not any(tag in ends for tag in others)
    assert {tag: ends[tag] for tag in writer.must_arrive} == writer.must_arrive
    assert all(ends[tag] is None for tag in writer.must_not)


def _next_reply(tape, call, peer, others):
    tag = call(peer)
    named = tape.number(64, [tag] * 14 + others)
    message = new_message(tape, tag, code=tape.number(32, (0, 24, 71)), tag=named)
    return message if named == tag else message._replace(lie="its tag")
