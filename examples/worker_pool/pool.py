"""Blurs frames in a pool of worker processes. Run it with `python pool.py`; it needs no set-up.

Each job streams its progress and can be cancelled. A worker that dies is replaced, and its job is
started again.
"""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, Future
from contextlib import closing
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Protocol, Self

import numpy
from numpy.typing import NDArray

import libbinder

Frame = NDArray[numpy.uint8]

# A frame that has killed this many workers is not tried again.
MOST_TRIES = 3


@dataclass
class Progress:
    done: int
    total: int


@libbinder.exception("com.example.BadFrame")
class BadFrame(ValueError):
    shape: tuple[int, ...]

    def __init__(self, frame: Frame) -> None:
        super().__init__(f"a frame has rows and columns, not the shape {frame.shape}")
        self.shape = frame.shape


@libbinder.interface("com.example.IBlur")
class IBlur(Protocol):
    def blur(self, frame: Frame, passes: int) -> Generator[Progress | Frame, None, None]:
        """Progress after each pass, and then the result."""


class Blur(IBlur):
    def blur(self, frame: Frame, passes: int) -> Generator[Progress | Frame, None, None]:
        if frame.ndim < 2:
            raise BadFrame(frame)
        image: NDArray[numpy.floating] = frame.astype(numpy.float32)
        for done in range(1, passes + 1):
            for axis in 0, 1:
                if libbinder.call_cancelled():  # Sooner than the next `yield` would end it.
                    return
                image = (numpy.roll(image, 1, axis) + image + numpy.roll(image, -1, axis)) / 3
            yield Progress(done, passes)
        yield image.round().astype(numpy.uint8)


@dataclass
class Job:
    frame: Frame
    passes: int
    # Called on one of the pool's threads.
    on_progress: Callable[[Job, Progress], object]
    outcome: Future[Frame] = field(default_factory=Future)
    tries: int = 0
    worker_pid: int = 0
    is_cancelled: bool = False

    def cancel(self) -> None:
        self.is_cancelled = True


class Pool:
    def __init__(self, size: int) -> None:
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._threads = [threading.Thread(target=self._keep_a_worker) for _ in range(size)]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Waits for the jobs that have been submitted."""
        for _thread in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            thread.join()

    def submit(self, job: Job) -> Job:
        self._jobs.put(job)
        return job

    def _keep_a_worker(self) -> None:
        job = self._jobs.get()
        while job is not None:
            try:
                with libbinder.spawn(Blur, IBlur) as worker:
                    while job is not None:
                        self._run(worker, job)
                        job = self._jobs.get()
            except Exception as error:  # The worker has died, or could not start.
                assert job is not None
                job.tries += 1
                if job.tries == MOST_TRIES:
                    job.outcome.set_exception(error)
                    job = self._jobs.get()

    def _run(self, worker: IBlur, job: Job) -> None:
        try:
            job.worker_pid = libbinder.as_binder(worker).get_debug_pid()
            with closing(worker.blur(job.frame, job.passes)) as updates:
                while not job.is_cancelled:
                    if not isinstance(update := next(updates), Progress):
                        job.outcome.set_result(update)
                        return
                    job.on_progress(job, update)
            raise CancelledError
        except libbinder.DeadObjectError:
            raise
        except Exception as error:
            job.outcome.set_exception(error)


def main() -> None:
    frame = numpy.zeros((720, 1280, 3), numpy.uint8)
    frame[:, 640:] = 200

    def show(job: Job, progress: Progress) -> None:
        if progress.done % 5 == 0:
            print(f"worker {job.worker_pid}: {progress.done} of {progress.total}\n", end="")

    def kill_once(job: Job, progress: Progress) -> None:
        if progress.done == 1 and not job.tries:
            os.kill(job.worker_pid, signal.SIGKILL)
        show(job, progress)

    with Pool(2) as pool:
        jobs = {
            "plain": pool.submit(Job(frame, 10, show)),
            "killed": pool.submit(Job(frame, 30, kill_once)),
            "cancelled": pool.submit(Job(frame, 10**6, lambda job, _: job.cancel())),
            "bad": pool.submit(Job(frame[0, 0], 10, show)),
        }
    for name, job in jobs.items():
        try:
            edge = job.outcome.result()[0, 638:642, 0].tolist()
            print(f"{name}: the edge is now {edge}, after {job.tries} lost workers")
        except CancelledError:
            print(f"{name}: stopped")
        except BadFrame as error:
            print(f"{name}: refused, with the shape {error.shape}")


if __name__ == "__main__":
    main()
