"""Everything that a process can do, each with its details left to chance.

The odds favour the deep states: long chains of calls, in which somebody dies or gives up.
"""

from libbinder._base import protocol as p
from tests.driver import pair
from tests.driver.stage import command, descriptor, handle, own

UNKNOWN_HANDLE = 99


def delivered(thread):
    return [buffer for buffer in thread.me.process.buffers if buffer.payer is None]


class Moves:
    def __init__(self, world, chance):
        self.world, self.chance = world, chance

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

    def wait(self, thread):
        thread.out_of_descriptors = self.one_in(4)
        thread.wait()

    def usually_wait(self, thread):
        if not self.one_in(3):
            self.wait(thread)

    def call_from(self, thread):
        # What the driver says to a thread that calls with a parcel unread is not modelled.
        if thread is not None and not thread.me.holds_a_parcel():
            thread.make_call(self.target(thread), self.objects(thread))
            self.usually_wait(thread)

    def call(self):
        self.call_from(self.thread(lambda thread: not thread.me.stack))

    def call_from_a_handler(self):
        self.call_from(self.thread(lambda thread: thread.me.serving()))

    def call_oneway(self):
        if thread := self.thread():
            thread.make_call(self.target(thread), self.objects(thread), True, self.one_in(5))

    def call_detached(self):
        if thread := self.thread():
            thread.make_call(self.target(thread), self.objects(thread), detached=True)

    def reply(self):
        if thread := self.thread(lambda thread: thread.me.serving()):
            quietly = self.one_in(3)
            thread.make_reply([] if quietly else self.objects(thread), quietly)
            self.usually_wait(thread)

    def defer(self):
        if thread := self.thread(lambda thread: thread.me.serving()):
            thread.defer()
            self.usually_wait(thread)

    def reply_later(self):
        if thread := self.thread(lambda thread: thread.me.process.deferred):
            tag = self.pick(thread.me.process.deferred) or 0
            thread.make_deferred_reply(tag, self.objects(thread))

    def unwind(self):
        if thread := self.thread(lambda thread: len(thread.me.stack) > self.one_in(2)):
            serving = sum(call.callee is thread.me for call in thread.me.stack)
            thread.unwind(self.chance.randint(0, serving) if self.one_in(3) else serving)
            self.usually_wait(thread)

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
            was_mailbox = process.mailbox is thread.me
            thread.leave()
            self.world.check()
            successor = pair.Thread(self.world, process, thread.me.looper)
            if was_mailbox and self.one_in(2):
                successor.enter_mailbox()
            self.usually_wait(successor)

    def replace_a_process(self):
        self.world.kill(self.pick(self.world.model.living()))
        self.world.check()
        thread = self.world.spawn(self.pick([1000, 2000]))
        thread.make_call(0, [own(8)])
        thread.wait()


def settle(world, keep_handles=False):
    """Everybody behaves, until nothing is left to do."""
    while [thread for thread in world.threads if _take_a_turn(thread, keep_handles)]:
        world.check()


def _take_a_turn(thread, keep_handles):
    process = thread.me.process
    thread.out_of_descriptors = False
    if events := thread.events():
        thread.on_read(events)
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
