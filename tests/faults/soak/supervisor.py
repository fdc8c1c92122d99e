"""Processes make blocking and awaited calls on a private bus, nested, oneway, large, and with
objects and descriptors, while they are killed and stopped at random. The status is 0 if no call was
lost, repeated, out of order, misdelivered or hung, and nothing leaked."""

import argparse
import json
import multiprocessing
import os
import random
import re
import signal
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import libbinder
from libbinder.testing import private_bus
from tests.faults.soak.board import CALLING, LEAVING, SETTLING, STYLES, TASKS, Board
from tests.faults.soak.worker import Worker, warm_up
from tests.support.processes import open_descriptors, resident_bytes

_FORK = multiprocessing.get_context("fork")
_HANG_SECONDS = 120
_LONGEST_STOP_SECONDS = 0.1
# Python keeps the arenas of its busiest moment. One object left per call would be far more.
_MEMORY_SLACK = 4 * 1024 * 1024
# What binderd may add over the second half, for a new busiest moment. In a million calls, one byte
# left by each is twice as much.
_LEVEL_SLACK = 256 * 1024
# In a shorter run, binderd is still meeting its first busy moments.
_CALLS_TO_JUDGE_THE_LEVEL = 1_000_000
_EXPECTED_LINE = re.compile(
    r"\w+: (ready on|waiting for) |servicemanager: soak\.\d+(\.async)? "
    r"|our oneway calls are filling|binderd: (this system |.*thread pool)"
)


class Failure(Exception):
    pass


class Soak:
    def __init__(self, bus, log, options):
        self.bus, self.log, self.options = bus, log, options
        self.board = Board(options.processes, options.processes + options.kills)
        self.random = random.Random(options.seed)
        self.workers = []
        self.kills = self.stops = 0
        # The calls so far, and binderd's private bytes.
        self.samples = []
        self.end = time.monotonic() + options.seconds

    def run(self):
        warm_up()
        # servicemanager opens a second socket for its first service, and keeps it.
        first = _FORK.Process(target=libbinder.add_service, args=("soak.0", libbinder.BBinder()))
        first.start()
        first.join()
        self._wait_for("the first to go", lambda: self.bus.stats()["totals"]["refs"], 0)
        started, before = time.monotonic(), self._holdings()
        memory = {"at the start": self._memory()}
        try:
            at_rest = self._start_workers()
            self._make_trouble()
            self._settle(at_rest)
            self.board.phase[0] = LEAVING
            for number in self.board.seated:
                self.workers[number].join(_HANG_SECONDS)
                if self.workers[number].exitcode != 0:
                    raise Failure(f"worker {number} did not exit cleanly")
        finally:
            for number in self.board.seated:
                self.workers[number].kill()
        self._wait_for("binderd to hold what it began with", self._holdings, before)
        memory["at the end"] = self._memory()
        for server, size in memory["at the end"].items():
            if size > memory["at the start"][server] + _MEMORY_SLACK:
                raise Failure(f"{server} has grown: {memory}")
        levels = memory_levels(self.samples)
        if self.options.calls >= _CALLS_TO_JUDGE_THE_LEVEL:
            check_level(levels)
        return {
            "seed": self.options.seed,
            "seconds": round(time.monotonic() - started),
            "calls": self.board.calls(),
            "kills": self.kills,
            "stops": self.stops,
            "lanes": self.bus.stats()["lanes_granted"],
            "kinds": {name: sum(cells) for name, cells in self.board.kinds.items()},
            "outcomes": {name: sum(cells) for name, cells in self.board.outcomes.items()},
            "ways": {" to ".join(way): sum(cells) for way, cells in self.board.ways.items()},
            "held at the start and the end": before,
            "resident bytes": memory,
            "binderd's private bytes": levels,
        }

    def _start_workers(self):
        """Gives binderd's totals with every worker registered, before any has made a call."""
        board = self.board
        for seat in range(self.options.processes):
            self._seat_a_worker(seat)
        self._wait_for("the workers", lambda: all(board.registered[n] for n in board.seated), True)
        while (totals := self._holdings()["totals"]) != self._holdings()["totals"]:
            pass
        board.phase[0] = CALLING
        return totals

    def _seat_a_worker(self, seat):
        number = self.board.seated[seat] = len(self.workers)
        style = STYLES[seat % len(STYLES)]
        worker = Worker(self.board, number, style, self.options.seed, not self.options.strict)
        self.workers.append(_FORK.Process(target=worker.run))
        self.workers[number].start()

    def _make_trouble(self):
        options, board = self.options, self.board
        while (calls := board.calls()) < options.calls or self.kills < options.kills:
            if time.monotonic() > self.end:
                raise Failure(f"the time was up after {calls} calls and {self.kills} kills")
            self._check_on_workers()
            self.samples.append((calls, _private_bytes(self.bus.binderd.pid)))
            time.sleep(0.02)
            if self.kills >= options.kills * min(1, calls / options.calls):
                continue
            victim = self.random.randrange(options.processes)
            # The stopped process is as likely as not the one that is then killed.
            sleeper = self.random.choice([victim, self.random.randrange(options.processes)])
            stopped = self.workers[board.seated[sleeper]]
            os.kill(stopped.pid, signal.SIGSTOP)
            # Mostly brief, since all who call it soon wait too.
            time.sleep(self.random.random() ** 3 * _LONGEST_STOP_SECONDS)
            self._replace(victim)
            if sleeper != victim:
                os.kill(stopped.pid, signal.SIGCONT)
            self.stops += 1
            if self.kills % 50 == 0 and not options.json:
                held = f"binderd holds {self.samples[-1][1] / 1e6:.2f} MB"
                print(f"{calls:,} calls, {self.kills} kills, {held}", flush=True)

    def _replace(self, seat):
        number = self.board.seated[seat]
        self.board.doomed[number] = True
        self.workers[number].kill()
        self.workers[number].join()
        self.workers[number].close()
        self.kills += 1
        self._seat_a_worker(seat)

    def _check_on_workers(self):
        for number in self.board.seated:
            since = min(filter(None, self.board.calling_since(number)), default=0)
            if since and time.monotonic() - since > _HANG_SECONDS:
                raise Failure(f"worker {number} has hung")
            if not self.workers[number].is_alive():
                raise Failure(f"worker {number} ended by itself")
        self._check_the_log()

    def _check_the_log(self):
        lines = self.log.readlines()
        if lines and not lines[-1].endswith(b"\n"):
            self.log.seek(-len(lines.pop()), os.SEEK_CUR)
        lines = [line.decode(errors="replace") for line in lines]
        if surprises := [line for line in lines if not _EXPECTED_LINE.match(line)]:
            time.sleep(1)  # For the rest of a traceback.
            raise Failure("".join(surprises[:40]) + self.log.read(8000).decode(errors="replace"))

    def _settle(self, at_rest):
        """While the workers still live, every oneway call must arrive and every count fall."""
        board = self.board
        board.phase[0] = SETTLING
        self._wait_for("the last calls", lambda: all(board.settled[n] for n in board.seated), True)
        self._wait_for("every accepted oneway call", self._undelivered, [])
        self._wait_for("the counts to fall", lambda: self.bus.stats()["totals"], at_rest)

    def _undelivered(self):
        board = self.board
        return [
            (sender, receiver)
            for receiver in board.seated
            for sender in range(len(self.workers))
            # A sender may have been killed between its calls and its notes of them.
            if board.delivered[pair := board.pair(sender, receiver)] - board.accepted[pair]
            not in range(1 + TASKS * board.doomed[sender])
        ]

    def _wait_for(self, what, observe, expected):
        give_up = time.monotonic() + _HANG_SECONDS
        while (seen := observe()) != expected:
            self._check_the_log()
            if time.monotonic() > give_up:
                raise Failure(f"waited in vain for {what}: {seen}, not {expected}")
            time.sleep(0.05)
        self._check_the_log()

    def _holdings(self):
        stats = self.bus.stats()
        counts = []
        # binderd closes our query's descriptors a moment after it has answered.
        for _ in range(10):
            time.sleep(0.03)
            counts.append(open_descriptors(self.bus.binderd.pid))
        return {
            "totals": stats["totals"],
            "charged": [user["charged"] for user in stats["users"]],
            "binderd's descriptors": min(counts),
        }

    def _memory(self):
        return {
            "binderd": resident_bytes(self.bus.binderd.pid),
            "servicemanager": resident_bytes(self.bus.servicemanager.pid),
        }


def _private_bytes(pid):
    """Resident, but for what is shared: that swings by megabytes with the parcels in flight."""
    _, resident, shared, *_ = map(int, Path(f"/proc/{pid}/statm").read_text().split())
    return (resident - shared) * os.sysconf("SC_PAGESIZE")


def memory_levels(samples):
    """Medians over a tenth of the calls, so that a burst is not taken for the level."""
    calls = samples[-1][0]

    def level(part):
        distances = [(abs(so_far - part * calls), size) for so_far, size in samples]
        reach = max(0.05 * calls, min(distances)[0])
        return int(median(size for distance, size in distances if distance <= reach))

    return {"at the middle": level(0.5), "at the end": level(0.95)}


def check_level(levels):
    if levels["at the end"] > levels["at the middle"] + _LEVEL_SLACK:
        raise Failure(f"binderd's private bytes rose over the second half: {levels}")


@contextmanager
def _stderr_in_a_file():
    """Everything that the servers and the workers log, for us to read as it comes."""
    with tempfile.NamedTemporaryFile("ab") as log, open(log.name, "rb") as reader:
        terminal = os.dup(2)
        with open(log.name, "ab") as appender:
            os.dup2(appender.fileno(), 2)
        try:
            yield reader
        finally:
            os.dup2(terminal, 2)
            os.close(terminal)


def _positive(text):
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def main():
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    for name, default, meaning in (
        ("calls", 1_000_000, "make at least this many calls"),
        ("kills", 500, "kill this many processes, and stop as many"),
        ("processes", 20, "keep this many processes running"),
        ("seconds", 3600, "fail if it takes longer"),
        ("seed", 1, "for the choice of calls and victims; the timing is never the same"),
    ):
        parser.add_argument(
            f"--{name}", type=_positive, default=default, metavar="N", help=f"{meaning} ({default})"
        )
    parser.add_argument("--strict", action="store_true", help="run binderd --strict")
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_args()
    try:
        with _stderr_in_a_file() as log, private_bus(strict=options.strict) as bus:
            figures = Soak(bus, log, options).run()
    except Failure as failure:
        print(f"soak: {failure}", file=sys.stderr)
        return 1
    lines = [f"{name}: {value}" for name, value in figures.items()]
    print(json.dumps(figures, indent=2) if options.json else "\n".join(lines))
    return 0
