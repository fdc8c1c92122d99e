"""What every part of a link shares: the way out to the peer, and the event loop."""

from __future__ import annotations

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from contextvars import Context
from typing import Any

from binderbridge._link.frames import Frame, ProtocolError, encode
from binderbridge.limits import Budget
from libbinder._internal.support import printable

logger = logging.getLogger("bridge")

Write = Callable[[bytes], Awaitable[object]]
# Gives None at the end of its stream.
Read = Callable[[], Awaitable[bytes | None]]

_FULL_MESSAGE = 256 << 10
# Parcels are refused at the limit. Other frames cannot be, and end the link this far beyond it.
_SLACK = 32 << 20
_FRAME_OVERHEAD = 64
_WARNINGS_IN_A_MINUTE = 20


class Wire:
    def __init__(self, peer: str, most_bytes: int) -> None:
        self.peer = peer
        self._loop = asyncio.get_running_loop()
        # Its result says why the link has ended.
        self.ended: asyncio.Future[str] = self._loop.create_future()
        self.unsent = Budget("bytes", most_bytes)
        self._frames: deque[bytes] = deque()
        # Set while the writer waits for a frame.
        self._writers_cue: asyncio.Future[None] | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._context = Context()
        self._warned_at, self._warnings = self._loop.time(), 0

    def send(self, frame: Frame) -> None:
        if self.ended.done():
            return
        self._frames.append(encoded := encode(frame))
        self.unsent.used += len(encoded) + _FRAME_OVERHEAD
        if (cue := self._writers_cue) is not None:
            self._writers_cue = None
            cue.set_result(None)
        if self.unsent.used > self.unsent.most + _SLACK:
            self.end("it does not read what it is sent")

    async def keep_writing(self, write: Write) -> None:
        """Frames that were made during one write go out together in the next."""
        frames = self._frames
        while True:
            if not frames:
                self._writers_cue = self._loop.create_future()
                await self._writers_cue
            batch = [frames.popleft()]
            size = len(batch[0])
            while frames and size + len(frames[0]) <= _FULL_MESSAGE:
                size += len(frames[0])
                batch.append(frames.popleft())
            await write(b"".join(batch))
            self.unsent.give_back(size + len(batch) * _FRAME_OVERHEAD)

    def post(self, job: Callable[..., object], *arguments: object) -> None:
        """Have the loop run `job`, unless the link has ended. Any thread or finalizer may ask."""
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._run, job, arguments, context=self._context)

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Start a task that ends with the link, and that ends the link if it fails."""
        task = self._loop.create_task(work, context=Context())
        self._tasks.add(task)
        task.add_done_callback(self._on_task_end)
        if self.ended.done():
            task.cancel()
        return task

    def end(self, reason: str) -> None:
        if not self.ended.done():
            self.ended.set_result(reason)
            self._frames.clear()
            for task in self._tasks:
                task.cancel()

    def warn(self, problem: str) -> None:
        """Only so often, since a peer can cause these at will."""
        if (now := self._loop.time()) > self._warned_at + 60:
            self._warned_at, self._warnings = now, 0
        self._warnings += 1
        if self._warnings <= _WARNINGS_IN_A_MINUTE:
            is_last = self._warnings == _WARNINGS_IN_A_MINUTE
            more = "; no more is logged of it this minute" * is_last
            logger.warning("%s: %s%s", self.peer, printable(problem), more)

    def _run(self, job: Callable[..., object], arguments: tuple[object, ...]) -> None:
        try:
            if not self.ended.done():
                job(*arguments)
        except Exception as error:
            self._end_for(error)

    def _on_task_end(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._end_for(error)

    def _end_for(self, error: BaseException) -> None:
        """To go on after a fault could lose a call in silence."""
        if isinstance(error, ProtocolError):
            self.end(f"it broke the protocol: {error}")
        elif isinstance(error, ConnectionError):
            self.end(str(error))
        elif not self.ended.done():
            logger.error("%s: the link failed", self.peer, exc_info=error)
            self.end("the bridge met a fault")
