"""The threads that make a peer's calls. Unlike an executor, it says when none is free."""

from __future__ import annotations

import threading
from collections.abc import Callable
from queue import SimpleQueue

Job = Callable[[], object]


class Worker:
    def __init__(self) -> None:
        """Raises RuntimeError if no thread can be had."""
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self.run = self._jobs.put
        threading.Thread(target=self._work, name="Bridge", daemon=True).start()

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            job()
            del job  # It must not be kept for as long as we wait.


class Workers:
    def __init__(self, most: int) -> None:
        self._most = most
        self._all: list[Worker] = []
        self._idle: list[Worker] = []

    def take(self) -> Worker | None:
        """The last to have worked, which has its lanes open."""
        if self._idle:
            return self._idle.pop()
        if len(self._all) >= self._most:
            return None
        try:
            self._all.append(worker := Worker())
        except RuntimeError:
            return None
        return worker

    def give_back(self, worker: Worker) -> None:
        self._idle.append(worker)

    def stop(self) -> None:
        for worker in self._all:
            worker.run(None)
