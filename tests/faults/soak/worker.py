"""One of the soak's processes: it makes calls, checks how each ends, and serves the others."""

import asyncio
import collections
import ctypes
import gc
import itertools
import os
import random
import signal
import threading
import time
from contextlib import suppress
from functools import partial
from types import SimpleNamespace

import trio

import libbinder
from libbinder import BinderError, DeadObjectError, Parcel, ReceiverFullError, Status
from tests.faults.soak.board import CALLING, LEAVING, ONEWAY, STARTING, TASKS
from tests.faults.soak.service import (
    DESCRIPTOR,
    STAMP,
    THREAD,
    AsyncService,
    IService,
    IToken,
    Service,
    Token,
    check_file,
    file_with,
    filler,
    finish,
    require,
)

_WEIGHTS = {
    "plain": 20,
    "classic": 5,
    "large": 2,
    "nested": 12,
    "object": 10,
    "descriptor": 10,
    "callback": 6,
    "fetch": 5,
    "oneway": 23,
    "oneway large": 1,
    "oneway object": 3,
    "oneway descriptor": 3,
}
_DECK = [kind for kind, weight in _WEIGHTS.items() for _ in range(weight)]
_STREAK_CHANCE = 0.09
# Streaks can outrun a busy loop for ever. binderd's memory would then follow the longest queue yet,
# and say nothing about leaks.
_LONG_BACKLOG = 100
_PR_SET_PDEATHSIG = 1


class Worker:
    """A peer is (a worker's number, whether it is the object with `async def` methods, a proxy)."""

    def __init__(self, board, number, style, seed, overflows):
        self.board, self.number = board, number
        self.counting = threading.Lock()
        self._style = style
        self._sleep = {"blocking": _block, "asyncio": asyncio.sleep, "trio": trio.sleep}[style]
        self._random = random.Random(f"{seed}.{number}")
        self._overflows = overflows
        self._sequence = itertools.count(1)
        self._service = Service(self)
        self._peers = {}
        # For each object, the oneway call that it accepted last, from any of our tasks.
        self._last_posted = {}
        self._held = collections.deque(maxlen=16)

    def run(self):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        gc.freeze()
        self.board.pid[self.number] = os.getpid()
        libbinder.add_service(_name(self.number, False), self._service)
        if self._style == "blocking":
            finish(self._live(partial(self._keep_calling, 0)))
            return
        libbinder.add_service(_name(self.number, True), AsyncService(self))
        self.board.has_a_loop[self.number] = True
        if self._style == "trio":
            trio.run(self._under_trio)
        else:
            asyncio.run(self._under_asyncio())

    async def _under_trio(self):
        async def call_in_tasks():
            async with trio.open_nursery() as callers:
                for task in range(TASKS):
                    callers.start_soon(self._keep_calling, task)

        async with trio.open_nursery() as nursery:
            nursery.start_soon(libbinder.serve_async)
            await self._live(call_in_tasks)
            nursery.cancel_scope.cancel()

    async def _under_asyncio(self):
        async with asyncio.TaskGroup() as group:
            serving = group.create_task(libbinder.serve_async())
            await self._live(lambda: asyncio.gather(*map(self._keep_calling, range(TASKS))))
            serving.cancel()

    async def _live(self, make_calls):
        board = self.board
        libbinder.IPCThreadState.self().flush_commands()
        board.registered[self.number] = True
        while board.phase[0] == STARTING:
            await self._sleep(0.05)
        await make_calls()
        # A death link that never fires leaves us here, and counts as a hang.
        while any(board.doomed[number] for number, _ in list(self._peers)):
            await self._sleep(0.01)
        board.settled[self.number] = True
        while board.phase[0] != LEAVING:
            # Again and again, because handlers add to them until the last worker has settled.
            self._peers.clear()
            self._held.clear()
            gc.collect()
            libbinder.IPCThreadState.self().flush_commands()
            await self._sleep(0.1)

    async def dawdle(self):
        """Now and then, let the loop's other tasks in."""
        if (luck := self._random.random()) < 0.1:
            await self._sleep(0.001 if luck < 0.005 else 0)

    async def _keep_calling(self, task):
        board, chance = self.board, self._random.random
        calling_since = board.calling_since(self.number)
        while board.phase[0] == CALLING:
            if (peer := self._pick_a_peer()) is None:
                calling_since[task] = 0
                await self._sleep(0)
                continue
            # A streak of calls with no objects may take a lane, which the odd other call must not
            # overtake.
            streak = chance() < _STREAK_CHANCE
            usual = self._random.choice(["plain", "oneway"] if streak else _DECK)
            for index in range(self._random.randrange(200) if streak else 1):
                if (
                    index % 16 == 15
                    and usual == "oneway"
                    and board.backlog(peer[0]) > _LONG_BACKLOG
                ):
                    break
                calling_since[task] = time.monotonic()
                odd = streak and chance() < 0.04
                await self._make_a_call(self._random.choice(_DECK) if odd else usual, peer)
                if board.doomed[peer[0]] or board.phase[0] != CALLING:
                    break

    async def _make_a_call(self, kind, peer):
        chance, awaited = self._random.random, self._style != "blocking"
        if kind in ONEWAY:
            # This waits for no handler, so a loop can afford to block in it.
            awaited = awaited and chance() < 0.7
            call = partial(self._post, kind, peer, awaited)
        else:
            call = partial(self._ask_from_the_top, kind, self._route(kind, peer), awaited)
        if chance() > 0.02:
            await call(False)
            return
        seconds = chance() ** 3 * 0.005
        if not awaited or chance() < 0.5:
            with libbinder.timeout(seconds):
                await call(True)
        elif self._style == "trio":
            with trio.move_on_after(seconds):
                await call(True)
        else:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await call(True)

    def _route(self, kind, peer):
        if kind != "nested":
            return [peer]
        further = [self._pick_a_peer() for _ in range(self._random.randint(1, 3))]
        return [peer, *filter(None, further), (self.number, False, self._service)]

    async def _ask_from_the_top(self, kind, route, awaited, hasty):
        thread = await self.ask(kind, route, awaited, hasty)
        # A loop anywhere in the chain ends it: what follows is for the pool.
        if thread and not awaited and not any(is_async for _, is_async, _ in route):
            require(thread == threading.get_native_id(), "a nested call ran on another thread")

    def _pick_a_peer(self):
        number = self._random.choice(self.board.seated)
        if number == self.number or not self.board.registered[number]:
            return None
        return self.look_up(number, self.board.has_a_loop[number] and self._random.random() < 0.6)

    def look_up(self, number, is_async):
        key = number, bool(is_async)
        if (peer := self._peers.get(key)) is None:
            binder = libbinder.default_service_manager().check_service(_name(*key))
            if binder is None:
                require(self.board.doomed[number], "the name of living worker %d is gone", number)
                return None
            peer = self._peers[key] = *key, libbinder.interface_cast(IService, binder)
            try:
                binder.link_to_death(lambda _: self._on_death(key))
            except DeadObjectError:  # Another of our threads has just found it dead.
                self._on_death(key)
                return None
        return peer

    def _on_death(self, key):
        expected = self.board.doomed[key[0]] or self.board.phase[0] == LEAVING
        require(expected, "living worker %d was reported dead", key[0])
        self._peers.pop(key, None)

    async def _attempt(self, kind, target, is_async, awaited, hasty, method, *arguments):
        """Gives whether a call succeeded, and its result. Only some endings can be honest."""
        board, outcome = self.board, "cancelled"
        try:
            if awaited:
                result = await libbinder.call_async(method, *arguments)
            else:
                result = method(*arguments)
            outcome = "queued" if kind in ONEWAY else "answered"
            return True, result
        except DeadObjectError as error:
            outcome = "dead"
            require(board.doomed[target], "living worker %d seemed dead: %s", target, error)
        except TimeoutError:
            outcome = "timed out"
            require(hasty, "a call with no deadline timed out")
        except BinderError as error:
            outcome = "refused"
            # A thread that gives up on its own call fails those that were nested in it.
            interrupted = hasty and "interrupted" in str(error)
            require(interrupted or isinstance(error, ReceiverFullError), "%s: %s", kind, error)
        finally:
            way = self._style if awaited else "blocking", "async def" if is_async else "def"
            with self.counting:
                board.kinds[kind][self.number] += 1
                board.outcomes[outcome][self.number] += 1
                board.ways[way][self.number] += 1
        return False, None

    async def _post(self, kind, peer, awaited, hasty):
        target, is_async, service = peer
        sequence, follows = next(self._sequence), self._last_posted.get((target, is_async), 0)
        stamp = STAMP.pack(self.number, target, is_async, sequence, hasty, follows)
        if kind == "oneway":
            call = service.post if sequence % 4 else service.post_to_the_pool, stamp
        elif kind == "oneway large":
            call = service.post_large, *self._large_arguments(stamp)
        elif kind == "oneway object":
            call = service.post_object, stamp, Token(stamp)
        else:
            call = service.post_descriptor, stamp, file_with(stamp)
        if (await self._attempt(kind, target, is_async, awaited, hasty, *call))[0]:
            self._last_posted[target, is_async] = sequence
            # One that is given up may arrive or not, so those that might be are left out.
            self.board.accepted[self.board.pair(self.number, target)] += not hasty

    async def ask(self, kind, route, awaited, hasty):
        """Make a two-way call to the first of `route`. Gives the thread that served the last."""
        (target, is_async, service), *rest = route
        stamp = STAMP.pack(self.number, target, is_async, next(self._sequence), hasty, 0)
        if kind == "classic":
            call = _transact, service, stamp
        elif kind == "large":
            call = service.large, *self._large_arguments(stamp)
        elif kind == "nested":
            names = [2 * number + is_async for number, is_async, _ in rest]
            call = service.nested, stamp, names, [hop for _, _, hop in rest]
        elif kind == "object":
            call = service.swap, stamp, Token(stamp)
        elif kind == "descriptor":
            call = service.descriptor, stamp, file_with(stamp)
        else:
            call = getattr(service, kind), stamp
        answered, reply = await self._attempt(kind, target, is_async, awaited, hasty, *call)
        if not answered:
            return 0
        if kind in ("object", "fetch"):
            await self.use_token(reply, target, stamp[::-1], awaited, hasty)
        elif kind == "descriptor":
            check_file(reply, stamp[::-1])
        elif kind in ("nested", "callback"):
            require(reply[: STAMP.size] == stamp, "the reply is another call's")
            return THREAD.unpack(reply[STAMP.size :])[0]
        else:
            require(reply == call[-1], "the reply is another call's, or changed on its way")
        return 0

    async def use_token(self, token, owner, stamp, awaited, hasty):
        self._held.append(token)
        answered, reply = await self._attempt("object", owner, False, awaited, hasty, token.stamp)
        require(not answered or reply == stamp, "a handle named another object")

    def _large_arguments(self, stamp):
        repeats = self._random.randrange(100_000 // STAMP.size)
        if self._overflows and self._random.random() < 0.02:
            repeats *= 30
        return repeats, filler(stamp, repeats)


def warm_up():
    """Have the typed layer load and compile its code once, rather than in each forked worker."""
    worker = SimpleNamespace(board=None)
    for served in Service(worker), AsyncService(worker), Token(b""):
        libbinder.as_binder(served)
    for interface in IService, IToken, libbinder.IServiceManager:
        proxy = libbinder.interface_cast(interface, libbinder.BBinder())
        for name in vars(interface):
            getattr(proxy, name, None)


def _name(number, is_async):
    return f"soak.{number}.async" if is_async else f"soak.{number}"


async def _block(seconds):
    time.sleep(seconds)


def _transact(service, stamp):
    """`service.plain(stamp)`, with parcels. A loop awaits this in one of its worker threads."""
    data = Parcel()
    data.write_interface_token(DESCRIPTOR)
    data.write_byte_array(stamp)
    reply = libbinder.as_binder(service).transact(libbinder.FIRST_CALL_TRANSACTION, data)
    if threading.current_thread() is not threading.main_thread():
        # Or the reply's buffer is freed only with this thread's next call, which may never come.
        libbinder.IPCThreadState.self().flush_commands()
    Status.read_from(reply)
    return reply.read_byte_array()
