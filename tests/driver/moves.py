"""Everything that a process can do, each with its details left to chance.

The odds favour the deep states: long chains of calls, in which somebody dies or gives up.
"""

from binderd._driver import overflow
from libbinder._base import protocol as p
from tests.driver import model, pair, pair_lanes
from tests.driver.stage import command, descriptor, handle, own

UNKNOWN_HANDLE = 99


def delivered(thread):
    return [buffer for buffer in thread.me.process.buffers if buffer.payer is None]


class Moves:
    def __init__(self, world, chance, large_share):
        self.world, self.chance, self.large_share = world, chance, large_share

    def one_in(self, count):
        return not self.chance.randrange(count)

    def pick(self, things):
        things = list(things)
        return self.chance.choice(things) if things else None

    def thread(self, suits=lambda thread: True):
        """A thread that may write: usually one that `suits`, and now and then any."""
        threads = self.world.threads
        thread = self.pick(threads if self.one_in(20) else filter(suits, threads))
        if thread is not None and thread.me.blocked:
            assert thread.write(command(p.BC_ENTER_LOOPER)) == (0, 0)
            thread.wait()
            return None
        return thread

    def handle(self, thread):
        return UNKNOWN_HANDLE if self.one_in(20) else self.pick(thread.me.process.refs) or 1

    def target(self, thread):
        return 0 if self.one_in(12) else self.handle(thread)

    def objects(self, thread):
        makers = [
            lambda: own(self.pick([8, 16, 24, 32]), strong=not self.one_in(4)),
            lambda: handle(self.handle(thread), strong=not self.one_in(4)),
            lambda: descriptor(self.world.next_number()),
        ]
        return [self.pick(makers)() for _ in range(self.pick([0, 0, 1, 1, 3]))]

    def size(self):
        if self.chance.random() >= self.large_share:
            return None
        return model.PARCEL_BYTES + 8 if self.one_in(10) else model.LARGE

    def wait(self, thread):
        thread.out_of_descriptors = self.one_in(4)
        thread.wait()

    def usually_wait(self, thread):
        if not self.one_in(3):
            self.wait(thread)

    def call_from(self, thread):
        # What the driver says to a thread that calls with a parcel unread is not modelled.
        if thread and not thread.me.holds_a_parcel() and not thread.me.waits_on_a_lane():
            thread.make_call(self.target(thread), self.objects(thread), size=self.size())
            self.usually_wait(thread)

    def call(self):
        self.call_from(self.thread(lambda thread: not thread.me.stack))

    def call_from_a_handler(self):
        self.call_from(self.thread(lambda thread: thread.me.serving()))

    def call_oneway(self):
        if thread := self.thread():
            target, objects = self.target(thread), self.objects(thread)
            thread.make_call(target, objects, True, self.one_in(5), self.size())

    def call_detached(self):
        if thread := self.thread():
            thread.make_call(self.target(thread), self.objects(thread), False, True, self.size())

    def server(self):
        """The driver cannot know that a thread has a call on a lane to see to first."""
        thread = self.thread(lambda thread: thread.me.serving_the_driver())
        return None if thread is None or thread.me.waits_on_a_lane() else thread

    def reply(self):
        if thread := self.server():
            quietly = self.one_in(3)
            thread.make_reply([] if quietly else self.objects(thread), quietly, self.size())
            self.usually_wait(thread)

    def defer(self):
        if thread := self.server():
            thread.defer()
            self.usually_wait(thread)

    def reply_later(self):
        if thread := self.thread(lambda thread: thread.me.process.deferred):
            tag = self.pick(thread.me.process.deferred) or 0
            thread.make_deferred_reply(tag, self.objects(thread), self.size())

    def unwind(self):
        if thread := self.thread(lambda thread: len(thread.me.stack) > self.one_in(2)):
            serving = thread.me.served_for_the_driver()
            thread.unwind(self.chance.randint(0, serving) if self.one_in(3) else serving)
            self.usually_wait(thread)

    def give_up_a_detached_call(self):
        if (thread := self.thread(lambda thread: thread.me.detached)) and thread.me.detached:
            thread.give_up(None, self.pick(thread.me.detached).tag)

    def any_tag(self):
        """Usually that of somebody's call."""
        tags = [call.tag for thread in self.world.threads for call in thread.me.detached]
        tags += [tag for process in self.world.model.living() for tag in process.deferred]
        tags += [call.tag for lane in self.world.lanes for call in lane.slots.values()]
        return self.pick([*tags, self.world.next_number()])

    def give_up_at_random(self):
        """Mostly what is not its to give up, on a lane that is another's, gone or unheard of."""
        if not (thread := self.thread()):
            return
        lanes = [lane for lane in self.world.lanes if lane.holders]
        if self.one_in(6):
            thread.do(p.BC_GIVE_UP, self.world.next_number(), self.any_tag())
        else:
            thread.give_up(self.pick(lanes) if self.one_in(2) else None, self.any_tag())

    def ask_about_a_call(self):
        """Mostly one that another thread serves, in its process or in another."""
        threads = self.world.threads
        server = self.pick([thread for thread in threads if thread.me.stack] or threads)
        for asker in threads if server else ():
            asker.ask(self.any_tag(), server, 1)
            for depth in range(server.me.served_for_the_driver() + 2):
                asker.ask(0, server, depth)

    def read(self):
        if thread := self.pick(t for t in self.world.threads if not t.thread.waiting):
            self.wait(thread)

    def free(self):
        if (thread := self.thread(delivered)) and delivered(thread):
            thread.free_buffer(self.pick(delivered(thread)), keep_handles=self.one_in(2))

    def acquire(self):
        if thread := self.thread():
            thread.acquire(self.handle(thread), self.pick(["strong", "weak"]))

    def release(self):
        if thread := self.thread():
            ref = thread.me.process.refs.get(number := self.handle(thread))
            if ref and ref.counts:
                thread.release(number, self.pick(ref.counts))

    def acknowledge(self):
        if (thread := self.thread()) and thread.me.process.nodes:
            node = self.pick(thread.me.process.nodes.values())
            thread.acknowledge(node, self.pick(["strong", "weak"]))

    def link(self):
        if thread := self.thread():
            thread.link(self.handle(thread))

    def clear_or_acknowledge_a_link(self):
        if (thread := self.thread()) and (link := self.pick(thread.me.process.links)):
            clear = not link.cleared and self.one_in(2)
            (thread.unlink if clear else thread.acknowledge_death)(link)

    def replace_a_thread(self):
        if thread := self.thread(lambda thread: thread.me.stack or self.one_in(4)):
            process = thread.me.process
            was_door = process.door is thread.me
            thread.leave()
            self.world.check()
            successor = pair.Thread(self.world, process, thread.me.looper)
            if was_door and not self.one_in(4):
                successor.hear_knocks()
            self.usually_wait(successor)

    def replace_a_process(self):
        self.world.kill(self.pick(self.world.model.living()))
        self.world.check()
        thread = self.world.spawn(self.pick([1000, 2000]))
        thread.hear_knocks()
        thread.make_call(0, [own(8)])
        thread.wait()

    def freeze_or_thaw(self):
        frozen = [process for process in self.world.model.living() if process.frozen]
        process = self.pick(frozen or self.world.model.living())
        self.world.freeze(process, not frozen, confirm=not self.one_in(4))

    def tidy_an_overflow(self):
        overflow.drop_if_unused(self.world.real[self.pick(self.world.model.living())])

    # Lanes

    def open_a_lane(self):
        if thread := self.thread():
            pair_lanes.open_lane(thread, self.target(thread), awaited=self.one_in(4))
            self.usually_wait(thread)

    def call_on_a_lane(self):
        pairs = [(t, lane) for t in self.world.threads for lane in pair_lanes.usable(t)]
        # Most are made for another call, or there would be few long chains.
        if chosen := self.pick([each for each in pairs if each[0].me.stack] * 8 + pairs):
            pair_lanes.call(*chosen)
            if not self.one_in(4):
                self.take_from_a_lane()

    def lengthen_a_chain(self):
        """By either route. The call is read at once, so that the next can be made from it."""
        able = [t for t in self.world.threads if t.me.serving() and not t.me.blocked]
        thread = max(able, key=lambda thread: thread.me.serving().depth, default=None)
        if thread is None:
            self.call()
        elif (lane := self.pick(pair_lanes.usable(thread))) and self.one_in(2):
            pair_lanes.call(thread, lane)
            self.take_from_a_lane()
        elif not thread.me.holds_a_parcel():
            thread.make_call(self.handle(thread), [])
        for each in self.world.threads:
            if each.me.inbox or (each.me.looper and not each.me.stack):
                each.wait()

    def take_from_a_lane(self):
        if thread := self.pick(filter(pair_lanes.can_take, self.world.threads)):
            pair_lanes.take(thread)

    def reply_on_a_lane(self):
        thread = self.thread(lambda thread: thread.me.on_a_lane() and thread.me.serving())
        if not (thread and thread.me.on_a_lane() and thread.me.serving()):
            return
        call = pair_lanes.finish(thread)
        # With none it went on the socket, and a second is the service's mistake.
        for attempt in range(self.pick([0, 0, 1, 1, 2])):
            pair_lanes.reply(thread, call, self.objects(thread), self.size(), again=bool(attempt))
        self.usually_wait(thread)

    def end_a_call_on_a_lane(self):
        if chosen := self.pick((t, c) for t in self.world.threads for c in pair_lanes.ended(t)):
            pair_lanes.note_end(*chosen)

    def give_up_an_awaited_call(self):
        lanes = [lane for lane in self.world.lanes if lane.awaited]
        held = [call for lane in lanes for call in lane.unanswered if call in lane.slots.values()]
        if call := self.pick(held):
            pair_lanes.give_up(self.world, call)

    def drop_a_lane(self):
        """Usually one of its own that has been shut."""
        known = [lane for lane in self.world.lanes if lane.holders and lane.exists()]
        lane = self.pick([lane for lane in known if not lane.takes_calls()] * 4 + known)
        if lane and (thread := self.thread(lambda thread: thread.me.process is lane.service)):
            pair_lanes.drop(thread, lane)


def settle(world, keep_handles=False):
    """Everybody behaves, until nothing is left to do."""
    while [thread for thread in world.threads if _take_a_turn(thread, keep_handles)]:
        world.check()


def _take_a_turn(thread, keep_handles):
    process = thread.me.process
    thread.out_of_descriptors = False
    if (thread.me.inbox or not thread.me.on_a_lane()) and (events := thread.events()):
        thread.on_read(events)
    elif calls := pair_lanes.ended(thread):
        pair_lanes.note_end(thread, calls[0])
    elif pair_lanes.can_take(thread):
        pair_lanes.take(thread)
    elif thread.me.serving() and thread.me.on_a_lane():
        pair_lanes.finish(thread)
    elif thread.me.serving():
        thread.make_reply([])
    elif process.deferred:
        thread.make_deferred_reply(next(iter(process.deferred)), [])
    elif buffers := delivered(thread):
        thread.free_buffer(buffers[0], keep_handles)
    elif nodes := [node for node in process.nodes.values() if node.unacknowledged]:
        thread.acknowledge(nodes[0], min(nodes[0].unacknowledged))
    elif links := [link for link in process.links if link.state == "read"]:
        thread.acknowledge_death(links[0])
    else:
        return False
    return True
