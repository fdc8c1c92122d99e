"""What the soak's processes know of each other without Binder. It outlives those that are killed.

Every worker that is ever started has a number of its own. Each cell has one writer.
"""

import mmap

TWO_WAY = ("plain", "classic", "large", "nested", "object", "descriptor", "callback", "fetch")
ONEWAY = ("oneway", "oneway large", "oneway object", "oneway descriptor")
KINDS = TWO_WAY + ONEWAY
OUTCOMES = ("answered", "queued", "dead", "timed out", "cancelled", "refused")
# How a worker makes its calls. One with a loop serves `async def` methods too.
STYLES = ("blocking", "asyncio", "blocking", "trio")
WAYS = [(style, handler) for style in dict.fromkeys(STYLES) for handler in ("def", "async def")]
TASKS = 16
STARTING, CALLING, SETTLING, LEAVING = range(4)


def _cells(count, code="q"):
    return memoryview(mmap.mmap(-1, 8 * count)).cast(code)


class Board:
    def __init__(self, seats, workers):
        self.workers = workers
        self.phase = _cells(1)
        self.seated = _cells(seats)
        self.pid = _cells(workers)
        self.has_a_loop = _cells(workers)
        self.registered = _cells(workers)
        self.settled = _cells(workers)
        # Set just before the kill, so that no call may find a worker dead while this is 0.
        self.doomed = _cells(workers)
        self._calling_since = _cells(workers * TASKS, "d")
        self.kinds = {kind: _cells(workers) for kind in KINDS}
        self.outcomes = {outcome: _cells(workers) for outcome in OUTCOMES}
        self.ways = {way: _cells(workers) for way in WAYS}
        # Oneway calls that have no deadline, indexed by `pair`. Few of the pages are ever touched.
        self.accepted = _cells(workers * workers)
        self.delivered = _cells(workers * workers)

    def pair(self, sender, receiver):
        return sender * self.workers + receiver

    def backlog(self, receiver):
        """How many oneway calls from living workers it has yet to serve."""
        pairs = [self.pair(sender, receiver) for sender in self.seated]
        return sum(self.accepted[pair] - self.delivered[pair] for pair in pairs)

    def calling_since(self, number):
        """When the present call of each of a worker's tasks began, on the monotonic clock."""
        return self._calling_since[number * TASKS : (number + 1) * TASKS]

    def calls(self):
        return sum(sum(cells) for cells in self.outcomes.values())
