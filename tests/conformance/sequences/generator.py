"""Plays a seeded sequence of commands over three or four processes, and writes down the answers.

Each step is chosen from the seed and from the answers so far, and no step waits. So two drivers
that agree give the same transcript, and the first line that differs shows where they part.
"""

import os
from dataclasses import dataclass, field
from random import Random

from libbinder._base import protocol as p
from tests.conformance.raw import device, wire
from tests.conformance.raw.client import Thread
from tests.conformance.raw.wire import Flat, Incoming, Outgoing

STEPS = 400
AREA_SIZE = 64 * 1024
POINTERS = (16, 32, 48, 64)
NO_SUCH_HANDLE = 99
_ENDS_A_CALL = ("REPLY", "DEAD_REPLY", "FAILED_REPLY", "FROZEN_REPLY")


@dataclass
class Party:
    """What a process believes that it has. The beliefs only steer; a wrong one is a bad command."""

    name: str
    handles: list[int] = field(default_factory=lambda: [0])
    buffers: dict[int, Incoming] = field(default_factory=dict)
    links: list[tuple[int, int]] = field(default_factory=list)
    owed: list[bytes] = field(default_factory=list)


@dataclass
class Actor:
    name: str
    party: Party
    thread: Thread
    # For each call on its stack, whether it is serving it.
    stack: list[bool] = field(default_factory=list)


class Sequence:
    def __init__(self, world, seed):
        self._world = world
        self._random = Random(seed)
        self._actors = []
        self._names = {0: "nobody"}
        self._buffers_seen = 0
        self._lines = []
        # Each seed has tastes of its own, so that rare steps are common somewhere.
        self._weights = [weight * self._random.choice((0.3, 1, 1, 3)) for weight in _STEPS.values()]

    def play(self):
        for _ in range(self._random.choice((3, 4))):
            self._start_process()
        self._become_manager(self._actors[0])
        for _ in range(STEPS):
            actor = self._random.choice(self._actors)
            if actor.stack[-1:] == [True] and self._chance(0.3):
                self._reply(actor)
            else:
                self._random.choices(list(_STEPS), self._weights)[0](self, actor)
        for actor in self._actors:
            self._drain(actor)
            self._take_stock(actor)
        return self._lines

    def _chance(self, probability):
        return self._random.random() < probability

    def _note(self, actor, question, answer=""):
        self._lines.append(f"{actor.name} {question} -> {answer}")

    def _start_process(self):
        party = Party(f"P{len(self._names)}")
        first = self._world.process(looper=True, area=AREA_SIZE)
        self._names[first.pid] = party.name
        first.ioctl(p.BINDER_SET_MAX_THREADS, p.UINT32.pack(self._random.choice((0, 0, 2))))
        first.ioctl(p.BINDER_ENABLE_ONEWAY_SPAM_DETECTION, p.UINT32.pack(self._chance(0.7)))
        threads = [first, first.sibling(looper=self._chance(0.6))]
        self._actors += [Actor(party.name + "ab"[n], party, each) for n, each in enumerate(threads)]

    def _exchange(self, actor, commands, read=None):
        """Returns whether anything was read."""
        read = self._chance(0.7) if read is None else read
        room = self._random.choice((256, 256, 256, 128, 84)) if read else 0
        done = actor.thread.exchange(*commands, room=room)
        heard = [self._hear(actor, name, body) for name, body in done.commands]
        said = "; ".join(self._describe(actor, command) for command in commands)
        self._note(actor, f"[{said}] room {room}", f"{done.errno} {done.unwritten} {heard}")
        if done.unwritten and not done.errno:
            self._drain(actor)  # Or an unread error would waste the steps that follow.
        return bool(done.commands)

    def _describe(self, actor, command):
        if isinstance(command, Outgoing):
            word, handle, code, flags, data, offsets, extra = command
            shown = f"{handle} code {code} flags {flags:#x} extra {extra} offsets {offsets.hex()}"
            return f"{p.command_name(word)} {shown} {len(data)} bytes {_kinds_in(command)}"
        word = p.UINT32.unpack_from(command)[0]
        if word == p.BC_FREE_BUFFER:
            return "BC_FREE_BUFFER"
        return f"{p.command_name(word)} {command[4:].hex()}"

    def _hear(self, actor, name, body):
        party = actor.party
        if name in _ENDS_A_CALL and actor.stack[-1:] == [False]:
            actor.stack.pop()
        if isinstance(body, Incoming):
            if name == "TRANSACTION" and not body.flags & p.TF_ONE_WAY:
                actor.stack.append(True)
            return f"{name} {self._receive(actor, body)}"
        answers = {
            "INCREFS": wire.increfs_done,
            "ACQUIRE": wire.acquire_done,
            "DEAD_BINDER": wire.death_done,
        }
        if name in answers:
            party.owed.append(answers[name](*body))
        # A deliberate difference: see docs/android/kernel.md.
        return " ".join(map(str, ["COMPLETE" if name == "PENDING_FROZEN" else name, *body]))

    def _receive(self, actor, incoming):
        party = actor.party
        self._buffers_seen += 1
        party.buffers[self._buffers_seen] = incoming
        data = bytearray(incoming.data)
        for offset, (kind, value) in zip(incoming.offsets, incoming.objects, strict=True):
            if kind.endswith("HANDLE") and value not in party.handles:
                party.handles.append(value)
            elif kind == "FD":
                actor.thread.run(os.close, value)
                p.POINTER.pack_into(data, offset + 8, 0)
            elif kind == "PTR":
                p.POINTER.pack_into(data, offset + 8, value - incoming.address)
        target, cookie, code, flags, pid, uid, *_ = incoming
        sender = f"{self._names[pid]} {uid - os.geteuid()}"
        shown = f"{len(data)} bytes {data[:160].rstrip(bytes(1)).hex()} {incoming.offsets}"
        return f"#{self._buffers_seen} {target} {cookie} {code} {flags:#x} from {sender} {shown}"

    def _handle(self, actor):
        if self._chance(0.03):
            return self._random.choice((NO_SUCH_HANDLE, 1, 2, 3))
        # The newest are the likeliest to be held still.
        return self._random.choice(actor.party.handles + actor.party.handles[-2:])

    def _item(self, actor):
        pointer, weak = self._random.choice(POINTERS), self._chance(0.15)
        kind = self._random.choices(range(7), (40, 35, 10, 4, 3, 2, 1))[0]
        if kind == 0:
            return wire.local(pointer, flags=self._random.choice((0x100, 0x100, 0)), weak=weak)
        if kind == 1 and (handle := self._handle(actor)) + self._chance(0.2):
            return wire.remote(handle, weak)
        if kind == 3:
            return wire.file(self._random.choice((0, 0, 0, 900)))
        if kind == 4:
            return bytes(self._random.choice((9000, 14000, 40000, 70000)))
        if kind == 5:
            return wire.attached(actor.thread.run(device.keep, bytes(12)), 12)
        if kind == 6:
            return self._random.choice((wire.local(pointer, 7), Flat(bytes(24)), b"odd"))
        return self._random.randbytes(4 * self._random.randrange(5))

    def _payload(self, actor):
        items = [self._item(actor) for _ in range(self._random.choice((0, 1, 1, 2, 3)))]
        options = {"code": self._random.randrange(3)}
        options["flags"] = self._random.choice((0, 0x10, 0x10, 0x30, 0x50, 0x18))
        if self._chance(0.3):
            options["extra"] = self._random.choice((0, 16, 48))
        if self._chance(0.03):
            options["offsets"] = self._random.choice(([1], [0, 0], [4096], b"\0\0\0\0", [2**63]))
        return items, options

    def _call(self, actor):
        if actor.stack[-1:] == [False] and self._chance(0.9):
            return self._read(actor)
        items, options = self._payload(actor)
        actor.stack.append(False)
        self._exchange(actor, [wire.call(self._handle(actor), *items, **options)])

    def _oneway(self, actor):
        items, options = self._payload(actor)
        command = wire.oneway(self._handle(actor), *items, **options)
        self._exchange(actor, [command] * self._random.choice((1, 1, 1, 3)))

    def _reply(self, actor):
        if actor.stack[-1:] == [True]:
            actor.stack.pop()
        items, options = self._payload(actor)
        self._exchange(actor, [wire.reply(*items, **options)])

    def _read(self, actor):
        self._exchange(actor, [], read=True)

    def _drain(self, actor):
        while self._exchange(actor, [], read=True):
            pass

    def _poll(self, actor):
        self._note(actor, "poll", actor.thread.is_readable())

    def _free(self, actor):
        """Free a buffer, as a rule after taking a count on the handles in it."""
        if not actor.party.buffers:
            return self._read(actor)
        number = self._random.choice(list(actor.party.buffers))
        incoming = actor.party.buffers.pop(number)
        counts = {"HANDLE": wire.acquire, "WEAK_HANDLE": wire.increfs}
        kept = [counts[kind](value) for kind, value in incoming.objects if kind in counts]
        self._note(actor, f"frees #{number}")
        self._exchange(actor, [*(kept if self._chance(0.7) else []), wire.free(incoming)])

    def _count(self, actor):
        counts = (wire.increfs, wire.acquire, wire.release, wire.release, wire.decrefs)
        many = self._random.choice((1, 1, 2))
        self._exchange(
            actor, [self._random.choice(counts)(self._handle(actor)) for _ in range(many)]
        )

    def _acknowledge(self, actor):
        owed = actor.party.owed
        self._random.shuffle(owed)
        commands = [owed.pop() for _ in range(min(len(owed), self._random.choice((1, 9))))]
        if self._chance(0.1):
            pointer = self._random.choice(POINTERS)
            commands += [wire.acquire_done(pointer, pointer + 1), wire.death_done(1)]
        self._exchange(actor, commands)

    def _link(self, actor):
        handle, cookie = self._handle(actor), self._random.randrange(4)
        actor.party.links.append((handle, cookie))
        counted = [wire.increfs(0)] if not handle else []
        self._exchange(actor, [*counted, wire.link(handle, cookie)])

    def _unlink(self, actor):
        links = actor.party.links
        chosen = links.pop(self._random.randrange(len(links))) if links else (1, 1)
        self._exchange(actor, [wire.unlink(*chosen)])

    def _change_looper(self, actor):
        words = (wire.ENTER_LOOPER, wire.REGISTER_LOOPER, wire.EXIT_LOOPER)
        self._exchange(actor, [self._random.choice(words)])

    def _exit_thread(self, actor):
        # The kernel leaks what is unread, and binderd does not. An error flushes what is deferred.
        self._drain(actor)
        self._exchange(actor, [wire.oneway(NO_SUCH_HANDLE)], read=False)
        self._drain(actor)
        actor.thread.exit()
        actor.stack.clear()
        self._note(actor, "exits")
        self._exchange(actor, [self._random.choice((wire.ENTER_LOOPER, wire.REGISTER_LOOPER))])

    def _die(self, actor):
        # Or binderd might see one of its threads go first, and free what that had not read.
        if not self._world.driver.is_kernel:
            actor.thread.run(device.hang_up)
            self._world.driver.wait_until_gone(actor.thread.pid)
        actor.thread.process.kill()
        self._actors = [each for each in self._actors if each.party is not actor.party]
        self._note(actor, "dies")
        self._start_process()
        if self._chance(0.9):
            self._become_manager(self._random.choice(self._actors))

    def _become_manager(self, actor):
        flat = wire.local(self._random.choice((0, 8)))
        self._note(actor, "manages", actor.thread.try_ioctl(p.BINDER_SET_CONTEXT_MGR_EXT, flat))

    def _freeze(self, actor):
        target = self._random.choice(self._actors)
        for enable in [True, False][self._chance(0.5) :][: self._random.choice((1, 2))]:
            question = p.FREEZE_INFO.pack(target.thread.pid, enable, 0)
            errno = actor.thread.try_ioctl(p.BINDER_FREEZE, question)
            self._note(actor, f"freezes {target.party.name} {enable}", errno)
            for _ in range(3):
                self._random.choice((self._call, self._oneway))(self._random.choice(self._actors))
            self._ask_frozen(target)

    def _ask_frozen(self, actor):
        answer = actor.thread.ioctl(p.BINDER_GET_FROZEN_INFO, p.UINT32.pack(actor.thread.pid))
        self._note(actor, "frozen info", p.FROZEN_STATUS_INFO.unpack(answer)[1:])

    def _ask_error(self, actor):
        self._note(actor, "last error", actor.thread.last_error())

    def _ask_counts(self, actor):
        pointer, handle = self._random.choice(POINTERS) - 1, self._handle(actor)
        for request, question in [
            (p.BINDER_GET_NODE_DEBUG_INFO, p.POINTER.pack(pointer)),
            (p.BINDER_GET_NODE_INFO_FOR_REF, p.UINT32.pack(handle)),
        ]:
            errno, answer = actor.thread.run(device.ioctl, request, question)
            self._note(actor, f"ioctl {request:#x} {question.hex()}", f"{errno} {answer.hex()}")

    def _take_stock(self, actor):
        stats = actor.thread.process.stats()
        self._note(actor, "holds", {key: stats[key] for key in ("nodes", "refs", "buffers")})


def _kinds_in(command):
    """The start of each object, but not the address in a PTR, which differs from run to run."""
    offsets = memoryview(command.offsets[: len(command.offsets) & ~7]).cast("Q")
    flats = [command.data[offset : offset + 16] for offset in offsets if not offset & 3]
    return [flat[:4].hex() if flat[1:4] == b"*tp" else flat.hex() for flat in flats]


_STEPS = {
    Sequence._call: 20,
    Sequence._read: 18,
    Sequence._free: 16,
    Sequence._oneway: 9,
    Sequence._acknowledge: 7,
    Sequence._count: 6,
    Sequence._link: 5,
    Sequence._unlink: 2.5,
    Sequence._poll: 3,
    Sequence._ask_error: 3,
    Sequence._ask_counts: 2,
    Sequence._reply: 1,
    Sequence._change_looper: 0.7,
    Sequence._exit_thread: 1,
    Sequence._die: 0.7,
    Sequence._freeze: 0.7,
    Sequence._ask_frozen: 0.5,
    Sequence._take_stock: 0.5,
}
