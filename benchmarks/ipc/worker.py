"""One contender's server or client, in a process that loads no other contender."""

from __future__ import annotations

import asyncio
import importlib
import json
import os
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle
from queue import SimpleQueue
from time import perf_counter, sleep
from typing import Any, NamedTuple, NoReturn

from benchmarks.ipc.contenders import Address, AsyncCall, Call, Load


class Round(NamedTuple):
    argument: object
    expected: object
    end: float
    # If not 0, calls begin this far apart, however long each takes.
    period: float


class _ArrayOf:
    __array_ufunc__ = None  # So that numpy leaves the comparison to us.

    def __init__(self, payload: bytes) -> None:
        self._payload = payload

    def __eq__(self, array: Any) -> bool:
        return bool(array.tobytes() == self._payload)


# Is given no times once the client has connected, and then the time of each call in a round.
Report = Callable[[list[float]], object]


def _time_calls(calls: Iterator[Call], round: Round) -> list[float]:
    argument, expected, end, period = round
    times = list[float]()
    while (start := perf_counter()) < end or not times:
        answer = next(calls)(argument)
        times.append(perf_counter() - start)
        assert answer == expected
        if period:
            sleep((end - perf_counter()) % period)
    return times


async def _time_awaited_calls(calls: Iterator[AsyncCall], round: Round) -> list[float]:
    argument, expected, end, period = round
    times = list[float]()
    while (start := perf_counter()) < end or not times:
        answer = await next(calls)(argument)
        times.append(perf_counter() - start)
        assert answer == expected
        if period:
            await asyncio.sleep((end - perf_counter()) % period)
    return times


class Client:
    def __init__(self, contender: Any, socket: str, load: Load) -> None:
        self._contender, self._load = contender, load
        self._addresses = [Address(socket, number) for number in range(load.services)]

    def run(self, rounds: Iterable[Round], report: Report) -> None:
        if self._load.caller == "thread" and self._load.width > 1:
            self._in_threads(rounds, report)
        else:
            self._in_this_thread(rounds, report)

    def _in_threads(self, rounds: Iterable[Round], report: Report) -> None:
        """The threads outlive the rounds, as a pool's would, and each connects for itself."""
        results = SimpleQueue[list[float]]()
        queues = [SimpleQueue[Round]() for _ in range(self._load.width)]
        for queue in queues:
            arguments = iter(queue.get, None), results.put
            threading.Thread(target=self._in_this_thread, args=arguments, daemon=True).start()
            results.get()
        report([])
        for round in rounds:
            for queue in queues:
                queue.put(round)
            report([each for _ in queues for each in results.get()])

    def _in_this_thread(self, rounds: Iterable[Round], report: Report) -> None:
        if self._load.caller == "thread" and hasattr(self._contender, "connect"):
            calls = cycle(self._connect())
            report([])
            for round in rounds:
                report(_time_calls(calls, round))
        elif self._load.caller == "trio" and hasattr(self._contender, "RUNS_UNDER_TRIO"):
            import trio

            trio.run(self._on_a_loop, rounds, report)
        else:
            asyncio.run(self._on_a_loop(rounds, report))

    async def _on_a_loop(self, rounds: Iterable[Round], report: Report) -> None:
        """One loop lasts for all rounds, so entering it is not counted."""
        calls = cycle(await self._connect_async())
        tasks = 1 if self._load.caller == "thread" else self._load.width
        report([])
        for round in rounds:
            if tasks == 1:
                report(await _time_awaited_calls(calls, round))
            else:
                timers = [_time_awaited_calls(calls, round) for _ in range(tasks)]
                report([each for times in await asyncio.gather(*timers) for each in times])

    def _connect(self) -> list[Call]:
        connect = self._contender.connect
        return [call for address in self._addresses for call in connect(address, self._load)]

    async def _connect_async(self) -> list[AsyncCall]:
        if connect := getattr(self._contender, "connect_async", None):
            return [call for each in self._addresses for call in await connect(each, self._load)]
        # A library that can only block is awaited through a thread.
        in_thread = partial(asyncio.get_running_loop().run_in_executor, ThreadPoolExecutor(1))
        return [partial(in_thread, call) for call in await in_thread(self._connect)]


def _be_a_client(contender: Any, socket: str, load: Load) -> None:
    start = perf_counter()

    def rounds() -> Iterator[Round]:
        nonlocal start
        with tempfile.TemporaryFile() as file:
            for line in sys.stdin:
                size, seconds, period = json.loads(line)
                payload = os.urandom(size)
                argument: object = payload
                expected: object = payload
                if load.call == "read_file":
                    os.pwrite(argument := file.fileno(), payload, 0)
                elif load.call == "array":
                    import numpy

                    argument, expected = numpy.frombuffer(payload, "u1").copy(), _ArrayOf(payload)
                start = perf_counter()
                yield Round(argument, expected, start + seconds, period)
        os._exit(0)

    def report(times: list[float]) -> None:
        _answer([times, perf_counter() - start])

    Client(contender, socket, load).run(rounds(), report)


def _answer(value: object) -> None:
    print(json.dumps(value), flush=True)


def _fail(failure: threading.ExceptHookArgs) -> NoReturn:
    traceback.print_exception(failure.exc_value)
    os._exit(1)


def main() -> None:
    module, socket, fields, *number = sys.argv[1:]
    contender = importlib.import_module(f"benchmarks.ipc.contenders.{module}")
    load = Load(*json.loads(fields))
    if number:
        contender.serve(Address(socket, int(number[0])), load, lambda: _answer("ready"))
    else:
        threading.excepthook = _fail  # Or a wrong answer in one thread would hang the run.
        _be_a_client(contender, socket, load)


if __name__ == "__main__":
    main()
