"""Random histories, on the driver and on the model. DRIVER_HISTORIES=N runs more of them.

Each rule is a run of moves on one theme. Left to pick every move and detail, hypothesis keeps to
simple ones, and almost never builds a chain of calls deep enough to break.
"""

import os
import random

from hypothesis import HealthCheck, note, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from binderd._driver import overflow
from tests.driver import pair, pair_lanes
from tests.driver.audit import close_everything
from tests.driver.model import AREA_BYTES
from tests.driver.moves import Moves, settle
from tests.driver.stage import handle, own

LOW = {
    "nodes": 3,
    "handles": 4,
    "death_links": 1,
    "queued_bytes": 200,
    "descriptors": 3,
    "deferred_calls": 1,
}
# With any other limit that low, binderd grants no lanes.
LOW_WITH_LANES = {"nodes": 3, "handles": 4, "lanes": 4}
CALLS = {Moves.call: 2, Moves.call_from_a_handler: 10, Moves.read: 6, Moves.reply: 2}
GIVING_UP = {Moves.unwind: 2, Moves.replace_a_thread: 2, Moves.defer: 1, Moves.reply_later: 1}
STRAYS = {Moves.give_up_at_random: 2, Moves.ask_about_a_call: 1}
OBJECTS = {Moves.call_oneway: 4, Moves.free: 5, Moves.read: 5, Moves.acknowledge: 3}
LINKS = {Moves.link: 3, Moves.clear_or_acknowledge_a_link: 3, Moves.read: 3, Moves.release: 1}
LANES = {
    Moves.open_a_lane: 2,
    Moves.call_on_a_lane: 8,
    Moves.take_from_a_lane: 2,
    Moves.reply_on_a_lane: 3,
    Moves.end_a_call_on_a_lane: 3,
}
LOSING_LANES = {Moves.drop_a_lane: 1, Moves.give_up_an_awaited_call: 3, Moves.freeze_or_thaw: 2}

RUN = {"seed": st.integers(0, 2**32), "length": st.sampled_from([30, 10, 3, 1])}


def some_of(limits):
    return st.fixed_dictionaries({}, optional={name: st.just(n) for name, n in limits.items()})


class History(RuleBasedStateMachine):
    world = None

    @initialize(
        limits=st.just({}) | some_of(LOW | {"nesting_depth": 3}),
        user_limits=st.just({}) | some_of({name: n + 2 for name, n in LOW.items()}),
        strict=st.booleans(),
    )
    def start(self, limits, user_limits, strict):
        self.three_processes_that_know_each_other(limits, user_limits, strict)

    def three_processes_that_know_each_other(self, limits, user_limits, strict):
        world = self.world = pair.World(limits, user_limits, strict)
        manager, *others = [world.spawn(uid) for uid in (1000, 1000, 2000)]
        for other in others:
            other.make_call(0, [own(8)], oneway=True)
        settle(world, keep_handles=True)
        manager.make_call(1, [own(8), handle(2)], oneway=True)
        manager.make_call(2, [own(8), handle(1)], oneway=True)
        settle(world, keep_handles=True)
        for process in world.model.living():
            pair.Thread(world, process, looper=True).wait()
            pair.Thread(world, process, looper=False).hear_knocks()

    def play(self, odds, seed, length, large_share=0.02):
        # The count makes the same seed give other moves later in the history.
        chance = random.Random(f"{seed} {self.world.next_number()}")
        for move in chance.choices(list(odds), odds.values(), k=length):
            note(f"    # {move.__name__}")
            move(Moves(self.world, chance, large_share))
            self.world.check()

    @rule(**RUN)
    def chains_of_calls(self, seed, length):
        self.play(CALLS | GIVING_UP | {Moves.ask_about_a_call: 1}, seed, length)

    @rule(**RUN)
    def detached_calls(self, seed, length):
        self.play(CALLS | GIVING_UP | {Moves.call_detached: 6, Moves.defer: 4}, seed, length)

    @rule(**RUN)
    def calls_that_are_given_up(self, seed, length):
        self.play({Moves.call_detached: 2, Moves.call: 1, Moves.read: 3, Moves.defer: 3}, seed, 12)
        odds = GIVING_UP | STRAYS | {Moves.give_up_a_detached_call: 4, Moves.read: 3}
        self.play(odds | {Moves.replace_a_process: 0.3}, seed, min(length, 10))

    @rule(**RUN)
    def objects(self, seed, length):
        self.play(OBJECTS | {Moves.acquire: 1, Moves.release: 2, Moves.reply: 1}, seed, length)

    @rule(**RUN)
    def deaths(self, seed, length):
        odds = CALLS | GIVING_UP | LINKS | {Moves.defer: 4, Moves.replace_a_process: 1.5}
        self.play(odds | {Moves.open_a_lane: 1, Moves.freeze_or_thaw: 1}, seed, length)

    @rule(**RUN)
    def large_parcels(self, seed, length):
        odds = CALLS | GIVING_UP | OBJECTS | {Moves.call_detached: 4, Moves.tidy_an_overflow: 3}
        self.play(odds, seed, length, large_share=0.7)

    def teardown(self):
        """Whatever has happened, every call can still end, and everybody can be told all."""
        if self.world is None:
            return
        model = self.world.model
        for process in model.living():
            pair.Thread(self.world, process, looper=True)
        settle(self.world)
        for process in model.living():
            assert not process.queue and not process.buffers and not process.notices
            assert not any(thread.detached for thread in process.threads)
            assert not any(thread.stack or thread.inbox for thread in process.threads)
            assert not any(map(pair.due, process.links))
            assert all(node.told == model.strength(node) for node in process.nodes.values())
            for _ in range(2):
                overflow.drop_if_unused(self.world.real[process])
            assert self.world.real[process].account.used["area_bytes"] == AREA_BYTES
        close_everything(self.world.stage.driver)
        assert not self.world.stage.open_files


class HistoryWithLanes(History):
    """It starts with a lane from each thread to each other process, or as many as are granted."""

    @initialize(
        limits=st.just({}) | some_of(LOW_WITH_LANES),
        user_limits=st.just({}) | some_of({name: n + 2 for name, n in LOW_WITH_LANES.items()}),
    )
    def start(self, limits, user_limits):
        self.three_processes_that_know_each_other(limits, user_limits, strict=False)
        for thread in self.world.threads:
            for number in thread.me.process.refs:
                pair_lanes.open_lane(thread, number, awaited=not thread.me.looper and number == 1)
        settle(self.world)

    @rule(**RUN)
    def chains_of_calls(self, seed, length):
        self.play(CALLS | LANES | {Moves.lengthen_a_chain: 10, Moves.unwind: 1}, seed, length)

    @rule(**RUN)
    def long_chains_that_break(self, seed, length):
        self.play({Moves.lengthen_a_chain: 1}, seed, length=8)
        odds = {Moves.lengthen_a_chain: 2, Moves.replace_a_thread: 2, Moves.unwind: 1}
        self.play(odds | {Moves.end_a_call_on_a_lane: 1}, seed, min(length, 10))
        settle(self.world)

    @rule(**RUN)
    def detached_calls(self, seed, length):
        odds = LANES | LOSING_LANES | {Moves.open_a_lane: 4, Moves.call_detached: 2, Moves.read: 4}
        self.play(odds | STRAYS | {Moves.reply: 1}, seed, length, large_share=0.2)

    @rule(**RUN)
    def deaths(self, seed, length):
        odds = CALLS | GIVING_UP | LANES | LOSING_LANES | {Moves.replace_a_process: 1}
        self.play(odds, seed, length)


TestHistories, TestHistoriesWithLanes = History.TestCase, HistoryWithLanes.TestCase
TestHistories.settings = TestHistoriesWithLanes.settings = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("DRIVER_HISTORIES", "100")),
    stateful_step_count=12,
    suppress_health_check=list(HealthCheck),
)
