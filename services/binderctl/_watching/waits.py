"""Who waits on whom, from one answer to binderd's `state` query. No I/O.

A call that a thread serves is held up by the call which that thread has made in turn. One that is
queued is held up by all the threads of the pool, and any one of them can free it. A call is stuck
if no such path leads to a thread that is running.
"""

from __future__ import annotations

from binderctl._watching import Json

# A call may be queued this long while a thread is being started for it.
_SETTLING_SECONDS = 0.25


class Waits:
    def __init__(self, state: Json) -> None:
        self.calls: dict[int, Json] = {call["id"]: call for call in state["calls"]}
        self.processes: dict[int, Json] = {each["pid"]: each for each in state["processes"]}
        # For a call that is being served: the call that its thread has made for it.
        self.child: dict[int, int] = {}
        # For the same: the call that the thread sleeps in, which may be nested deeper.
        self._asleep_in: dict[int, int] = {}
        for process in state["processes"]:
            for thread in process["thread_list"]:
                self._read_stack(thread)
        self._pools = {pid: self._pool_waits(each) for pid, each in self.processes.items()}
        self.stuck = self._find_stuck()

    def _read_stack(self, thread: Json) -> None:
        oneway = [{"id": thread["oneway"], "serving": True}] if thread["oneway"] else []
        stack = oneway + thread["stack"]
        sleep = self._sleep_of(thread)
        for entry, above in zip(stack, [*stack[1:], None], strict=False):
            if entry["serving"] and sleep is not None:
                self._asleep_in[entry["id"]] = sleep
            if entry["serving"] and above and not above["serving"] and above["id"] in self.calls:
                self.child[entry["id"]] = above["id"]

    def _sleep_of(self, thread: Json) -> int | None:
        top = thread["stack"][-1] if thread["stack"] else None
        return top["id"] if top and not top["serving"] and top["id"] in self.calls else None

    def _pool_waits(self, process: Json) -> list[int]:
        """The call that each thread of a full pool sleeps in; nothing if any of them runs."""
        sleeps = [self._sleep_of(each) for each in process["thread_list"] if each["looper"]]
        asleep = [each for each in sleeps if each is not None]
        return asleep if process["pool_full"] and len(asleep) == len(sleeps) else []

    def lacks_thread(self, call: Json) -> bool:
        is_queued = call["stage"] == "queued" and call["to_tid"] is None
        return is_queued and bool(call["age"] >= _SETTLING_SECONDS)

    def blockers(self, call: Json) -> list[int]:
        """The calls of which one must end before this one can go on."""
        if self.lacks_thread(call):
            return self._pools[call["to_pid"]]
        return [self._asleep_in[call["id"]]] if call["id"] in self._asleep_in else []

    def _find_stuck(self) -> set[int]:
        held_up: dict[int, list[int]] = {}
        moving = []
        for number, call in self.calls.items():
            blockers = self.blockers(call)
            for blocker in blockers:
                held_up.setdefault(blocker, []).append(number)
            if not blockers:
                moving.append(number)
        for number in moving:
            moving += held_up.pop(number, ())
        return self.calls.keys() - moving

    def cycles(self) -> list[list[Json]]:
        """Rings of stuck calls, each sent by the process that the one before it waits for."""
        rings: dict[frozenset[int], list[Json]] = {}
        visited: set[int] = set()
        for number in sorted(self.stuck):
            path = []
            while number not in visited:
                visited.add(number)
                path.append(number)
                number = self.blockers(self.calls[number])[0]
            if number in path:
                ring = [self.calls[each] for each in path[path.index(number) :]]
                rings.setdefault(frozenset(call["to_pid"] for call in ring), ring)
        return list(rings.values())

    def starved(self) -> dict[int, list[Json]]:
        """The calls that have found no thread, by the pid that they are for."""
        found: dict[int, list[Json]] = {}
        for call in filter(self.lacks_thread, self.calls.values()):
            found.setdefault(call["to_pid"], []).append(call)
        return found

    def _seniority(self, number: int) -> tuple[float, int]:
        return -self.calls[number]["age"], number

    def chains(self) -> list[list[Json]]:
        """Each outermost call, oldest first, followed by the calls that were made to serve it."""
        nested = {child for parent, child in self.child.items() if parent in self.calls}
        chains = []
        for number in sorted(self.calls.keys() - nested, key=self._seniority):
            chains.append(chain := [self.calls[number]])
            while chain[-1]["id"] in self.child:
                chain.append(self.calls[self.child[chain[-1]["id"]]])
        return chains


def busy_threads(process: Json) -> int:
    return sum(thread["looper"] and not thread["idle"] for thread in process["thread_list"])
