"""One of the soak's processes: it serves calls, makes them, and checks both ends of each."""

import collections
import ctypes
import gc
import itertools
import os
import random
import signal
import struct
import threading
import time
import zlib
from contextlib import nullcontext

import libbinder
from libbinder import FLAG_ONEWAY, BBinder, BinderError, DeadObjectError, Parcel, ReceiverFullError
from libbinder._native.syscalls import memfd_create
from tests.faults.soak.board import CALLING, KINDS, LEAVING, STARTING

# sender, receiver, sequence number, whether the chain of calls has a deadline
STAMP = struct.Struct("<IIII")
_WEIGHTS = (25, 2, 30, 12, 10, 10, 6, 5)
_STREAK_CHANCE = 0.06
_PR_SET_PDEATHSIG = 1


def require(condition, problem):
    if not condition:
        os.write(2, f"violation in pid {os.getpid()}: {problem}\n".encode())


class Token(BBinder):
    """An object that lives only as long as somebody holds it."""

    def __init__(self, stamp):
        self.stamp = stamp

    def on_transact(self, code, data, reply, flags):
        reply.write(self.stamp)


class Worker(BBinder):
    def __init__(self, board, number, seed, overflows):
        self.board, self.number = board, number
        self._random = random.Random(f"{seed}.{number}")
        self._overflows = overflows
        self._sequence = itertools.count()
        self._seen = set()
        self._counting = threading.Lock()
        self._peers = {}
        self._held = collections.deque(maxlen=16)

    def run(self):
        board = self.board
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        gc.freeze()
        board.pid[self.number] = os.getpid()
        libbinder.add_service(f"soak.{self.number}", self)
        libbinder.IPCThreadState.self().flush_commands()
        board.registered[self.number] = True
        while board.phase[0] == STARTING:
            time.sleep(0.05)
        while board.phase[0] == CALLING:
            self._make_calls()
        # A death link that never fires leaves us here, and counts as a hang.
        while any(board.doomed[number] for number in list(self._peers)):
            time.sleep(0.01)
        board.calling_since[self.number] = 0
        board.settled[self.number] = True
        while board.phase[0] != LEAVING:
            # Again and again, because handlers add to them until the last worker has settled.
            self._peers.clear()
            self._held.clear()
            gc.collect()
            libbinder.IPCThreadState.self().flush_commands()
            time.sleep(0.1)

    def _make_calls(self):
        if (peer := self._pick_a_peer()) is None:
            return
        if self._random.random() > _STREAK_CHANCE:
            self._make_a_call(self._random.choices(KINDS, _WEIGHTS)[0], peer)
            return
        # A streak of calls with no objects earns a lane, and the odd other call must leave it.
        usual = self._random.choice(["plain", "oneway"])
        for _ in range(self._random.randrange(200)):
            odd = self._random.random() < 0.04
            self._make_a_call(self._random.choice(KINDS) if odd else usual, peer)
            if self.board.doomed[peer[0]]:
                return

    def _make_a_call(self, kind, peer):
        self.board.calling_since[self.number] = time.monotonic()
        if kind == "oneway":
            self._send_oneway(*peer)
            return
        route = [peer]
        if kind == "nested":
            further = [self._pick_a_peer() for _ in range(self._random.randint(1, 3))]
            route += [*filter(None, further), (self.number, self)]
        hasty = self._random.random() < 0.02
        with libbinder.timeout(self._random.random() ** 3 * 0.005) if hasty else nullcontext():
            thread = self._call(kind, route, hasty)
        require(thread in (0, threading.get_native_id()), "a nested call ran on another thread")

    def _pick_a_peer(self):
        number = self._random.choice(self.board.seated)
        if number == self.number or not self.board.registered[number]:
            return None
        return self._look_up(number)

    def _look_up(self, number):
        if (binder := self._peers.get(number)) is None:
            binder = libbinder.default_service_manager().check_service(f"soak.{number}")
            if binder is None:
                require(self.board.doomed[number], f"the name of living worker {number} is gone")
                return None
            self._peers[number] = binder
            try:
                binder.link_to_death(lambda _: self._on_death(number))
            except DeadObjectError:  # Another of our threads has just found it dead.
                self._on_death(number)
                return None
        return number, binder

    def _on_death(self, number):
        expected = self.board.doomed[number] or self.board.phase[0] == LEAVING
        require(expected, f"living worker {number} was reported dead")
        self._peers.pop(number, None)

    def _transact_and_count(self, kind, target, binder, data, hasty):
        """How a call ended, and its reply. Only some endings can be honest."""
        reply, flags = None, FLAG_ONEWAY if kind == "oneway" else 0
        try:
            reply = binder.transact(1 + KINDS.index(kind), data, flags)
            outcome = "queued" if flags else "answered"
        except DeadObjectError as error:
            outcome = "dead"
            require(self.board.doomed[target], f"living worker {target} seemed dead: {error}")
        except TimeoutError:
            outcome = "timed out"
            require(hasty, "a call with no deadline timed out")
        except BinderError as error:
            outcome = "refused"
            # A thread that gives up on its own call fails those that were nested in it.
            interrupted = hasty and "interrupted" in str(error)
            require(interrupted or isinstance(error, ReceiverFullError), f"{kind}: {error}")
        with self._counting:
            self.board.kinds[kind][self.number] += 1
            self.board.outcomes[outcome][self.number] += 1
        return outcome, reply

    def _send_oneway(self, target, binder):
        pair = self.board.pair(self.number, target)
        data = Parcel(STAMP.pack(self.number, target, self.board.accepted[pair], False))
        if self._transact_and_count("oneway", target, binder, data, False)[0] == "queued":
            self.board.accepted[pair] += 1

    def _call(self, kind, route, hasty):
        """Make a two-way call to the first of `route`. Gives the thread that served the last."""
        (target, binder), *rest = route
        stamp = STAMP.pack(self.number, target, next(self._sequence), hasty)
        data = Parcel()
        data.write(stamp)
        if kind == "large":
            filler = self._random.randbytes(100) * self._random.randrange(1000)
            if self._overflows and self._random.random() < 0.02:
                filler *= 30
            data.write_byte_array(filler)
        elif kind == "nested":
            data.write_int32_array([number for number, _ in rest])
            data.write_array([hop for _, hop in rest], data.write_strong_binder)
        elif kind == "object":
            data.write_strong_binder(Token(stamp))
        elif kind == "descriptor":
            _write_file(data, stamp)
        _, reply = self._transact_and_count(kind, target, binder, data, hasty)
        if reply is None:
            return 0
        require(reply.read(STAMP.size) == stamp, "the reply is another call's")
        if kind == "large":
            require(reply.read_uint32() == zlib.crc32(filler), "the data changed on its way")
        elif kind in ("object", "fetch"):
            self._use_token(reply.read_strong_binder(), target, stamp[::-1], hasty)
        elif kind == "descriptor":
            _check_file(reply, stamp[::-1])
        return reply.read_int32() if kind in ("nested", "callback") else 0

    def _use_token(self, token, owner, stamp, hasty):
        self._held.append(token)
        _, reply = self._transact_and_count("object", owner, token, Parcel(), hasty)
        require(reply is None or bytes(reply) == stamp, "a handle named another object")

    def on_transact(self, code, data, reply, flags):
        kind, stamp = KINDS[code - 1], data.read(STAMP.size)
        sender, receiver, sequence, hasty = STAMP.unpack(stamp)
        require(receiver == self.number, f"a call for {receiver} came to {self.number}")
        if kind == "oneway":
            pair = self.board.pair(sender, receiver)
            expected = self.board.delivered[pair]
            require(sequence == expected, f"oneway call {sequence} came instead of {expected}")
            self.board.delivered[pair] = sequence + 1
            return
        pid = libbinder.caller().pid
        # As in the kernel, a caller that has gone has pid 0.
        honest = pid == self.board.pid[sender] or (not pid and self.board.doomed[sender])
        require(honest, f"a call from worker {sender} bore pid {pid}")
        require((sender, sequence) not in self._seen, "a call came twice")
        self._seen.add((sender, sequence))
        reply.write(stamp)
        if kind == "callback":
            # The request named no object, so it may have come on a lane.
            home = self._look_up(sender)
            reply.write_int32(self._call("nested", [home], hasty) if home else 0)
        elif kind == "fetch":
            reply.write_strong_binder(Token(stamp[::-1]))
        elif kind == "large":
            reply.write_uint32(zlib.crc32(data.read_byte_array()))
        elif kind == "nested":
            hops = zip(
                data.read_int32_array(), data.read_array(data.read_strong_binder), strict=True
            )
            # A route may name us twice in a row, and a process cannot call itself.
            route = list(itertools.dropwhile(lambda hop: hop[1] is self, hops))
            reply.write_int32(
                self._call(kind, route, hasty) if route else threading.get_native_id()
            )
        elif kind == "object":
            self._use_token(data.read_strong_binder(), sender, stamp, hasty)
            reply.write_strong_binder(Token(stamp[::-1]))
        elif kind == "descriptor":
            _check_file(data, stamp)
            _write_file(reply, stamp[::-1])


def _write_file(parcel, content):
    fd = memfd_create("soak")
    os.write(fd, content)
    parcel.write_file_descriptor(fd)
    os.close(fd)


def _check_file(parcel, content):
    require(os.pread(parcel.read_file_descriptor(), 99, 0) == content, "another file arrived")
