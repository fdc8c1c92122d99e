"""Does each thing to the driver and to the model, and compares all that a thread reads."""

import itertools
from errno import EAGAIN, EDQUOT, EPROTO

from binderd._driver import freezing, ioctls
from binderd._driver.refusal import Refusal
from libbinder._base import protocol as p
from tests.driver import model, model_lanes, stage
from tests.driver.audit import audit

_TELLS = {"INCREFS": "weak", "ACQUIRE": "strong"}
_UNTELLS = {"DECREFS": "weak", "RELEASE": "strong"}
_WORDS = {"weak": (p.BC_INCREFS, p.BC_DECREFS), "strong": (p.BC_ACQUIRE, p.BC_RELEASE)}


class World:
    def __init__(self, limits, user_limits, strict):
        self.stage = stage.Stage(user_limits, parcel_bytes=model.PARCEL_BYTES, **limits)
        if not strict:
            self.stage.allow_lanes()
            self.stage.allow_overflow()
        self.model = model_lanes.Model(limits, user_limits, strict)
        self.lanes = []
        self.threads = []
        # Stamps for parcels, and tags, cookies and descriptors: no two are alike.
        self.next_number = itertools.count(1).__next__
        self.real = {}

    def spawn(self, uid):
        """A new process's first thread. It becomes the context manager if it can."""
        process = model.Process(uid)
        self.model.processes.append(process)
        first = self.stage.process(uid, model.AREA_BYTES)
        first.exit()
        self.real[process] = first.process
        thread = Thread(self, process, looper=True)
        flat = p.FLAT_OBJECT.pack(p.BINDER_TYPE_BINDER, p.FLAT_BINDER_FLAG_ACCEPTS_FDS, 0, 0)
        try:
            ioctls.ioctl(thread.thread, p.BINDER_SET_CONTEXT_MGR_EXT, flat)
        except Refusal as refusal:
            taken = self.model.manager or uid != self.model.processes[0].uid
            assert taken or refusal.errno == EDQUOT
        else:
            assert self.model.manager is None and uid == self.model.processes[0].uid
            self.model.manager = process.nodes[0] = model.Node(process, 0, {"weak", "strong"})
        return thread

    def kill(self, process):
        self.model.die(process)
        self.threads = [thread for thread in self.threads if thread.me.process is not process]
        stage.rules.close_process(self.real[process])
        self.stage.resume_woken()

    def wires(self, lane):
        return self.stage.wires[lane.page]

    def key(self, notice):
        return self.wires(notice).id if isinstance(notice, model.Lane) else notice

    def freeze(self, process, frozen, confirm):
        """With no `confirm` it stays as it is while a freeze waits for its calls."""
        self.model.freeze(process, frozen)
        targets = freezing.set_frozen(self.real[process], self.real[process].pid, frozen)
        if not (frozen and confirm):
            return
        process.frozen = not self.model.has_pending_calls(process)
        try:
            freezing.confirm_freeze(targets)
        except Refusal as refusal:
            assert refusal.errno == EAGAIN
        assert targets[0].frozen == process.frozen

    def check(self):
        audit(self.stage.driver)
        for process in self.model.processes:
            used = self.model.used(process)
            assert {name: self.real[process].account.used[name] for name in used} == used
        for process in self.model.living():
            real = self.real[process]
            assert len(real.buffers()) == len(process.buffers)
            assert {number: (ref.strong, ref.weak) for number, ref in real.refs.items()} == {
                number: tuple(map(self.model.holds(process, ref.node).count, ("strong", "weak")))
                for number, ref in process.refs.items()
            }
        waiting = [b.files for process in self.model.living() for b in process.buffers]
        assert {file.number for file in self.stage.open_files} == set().union(*waiting)
        assert len(self.stage.wires) == len(self.lanes)
        for lane in self.lanes:
            assert self.wires(lane).state == lane.state
            assert self.wires(lane).marks() == lane.marks
            if lane.exists():
                has_oneway = any(node.oneway for node in lane.service.nodes.values())
                assert self.wires(lane).page.detour == has_oneway
        for thread in self.threads:
            thread.check_what_is_given_up()
            if thread.thread.waiting:
                thread.check_that_it_may_sleep()
            elif thread.me.waits_on_a_lane() and thread.me.holds_a_parcel():
                assert thread.knocks, "a nested call came, and nobody knocked"


class Thread(stage.Thread):
    def __init__(self, world, process, looper):
        super().__init__(world.stage, world.real[process])
        self.world, self.model, self.me = world, world.model, model.Thread(process, looper)
        self.thread.tid = world.next_number()
        process.threads.append(self.me)
        world.threads.append(self)
        if looper:
            self.loop().do(p.BC_WATCH_LANES)

    # The model goes first each time, because the driver wakes other threads at once.

    def compose(self, objects, size):
        """A parcel that takes `size` bytes, or as few as it can: for the model, and as data."""
        stamp, least = self.world.next_number(), self.model.size_of(objects)
        data = _filling(stamp, (size or least) - least) + p.POINTER.pack(stamp)
        return (objects, stamp, size or least), data

    def make_call(self, number, objects, oneway=False, detached=False, size=None):
        contents, data = self.compose(objects, size)
        stamp = contents[1]
        tag = stamp if detached else 0
        deadline = stamp + 0.1 if stamp % 3 else 0.0
        try:
            self.model.call(self.me, number, contents, oneway, tag, deadline)
        except model.Refused as refusal:
            if detached:
                self.model.end_detached(self.me, tag, refusal.event)
            else:
                self.model.refuse(self.me, refusal.event)
        word = p.BC_DETACHED_TRANSACTION if detached else p.BC_TRANSACTION
        # One call in five takes no descriptors in its reply.
        flags = oneway | (p.TF_ACCEPT_FDS if stamp % 5 else 0)
        tag = tag or self.served_lane()
        self.send(word, number, objects, data=data, flags=flags, tag=tag, deadline=deadline)

    def served_lane(self):
        """The id of the lane whose call lies at the bottom of its stack."""
        bottom = self.me.stack[0] if self.me.stack else None
        is_served = bottom and bottom.lane and bottom.callee is self.me
        return self.world.wires(bottom.lane).id if is_served else 0

    def make_reply(self, objects, quietly=False, size=None):
        contents, data = self.compose(objects, size)
        if self.me.serving_the_driver():
            self.model.answer(self.me, self.me.stack.pop(), contents, quietly)
            self.model.release_outcome(self.me)
        else:
            self.model.refuse(self.me, "FAILED_REPLY")
        self.send(p.BC_REPLY_QUIETLY if quietly else p.BC_REPLY, 0, objects, data=data)

    def make_deferred_reply(self, tag, objects, size=None):
        contents, data = self.compose(objects, size)
        if call := self.me.process.deferred.pop(tag, None):
            self.me.process.notices.discard(tag)
            self.model.answer(self.me, call, contents, quietly=True)
        self.model.end_detached(self.me, tag, None if call else "FAILED_REPLY")
        self.send(p.BC_DEFERRED_REPLY, 0, objects, data=data, tag=tag)

    def defer(self):
        tag, errno = self.world.next_number(), EPROTO
        if self.me.serving_the_driver() and not (errno := self._quota_error("deferred_calls")):
            call = self.me.process.deferred[tag] = self.me.stack.pop()
            call.callee = None
            self.model.release_outcome(self.me)
        assert self.write(stage.command(p.BC_DEFER, tag))[1] == errno

    def unwind(self, still_serving):
        """BC_UNWIND knows nothing of lanes, so a call on one is given up by name."""
        on_lanes = [call for call in self.me.stack if call.lane and call.caller is self.me]
        self.model.unwind(self.me, still_serving)
        stream = b""
        for call in [call for call in on_lanes if call.given_up]:
            self.world.wires(call.lane).note(0, call.tag, given_up=True)
            self.model.give_up(self.me, call.lane, call.tag)
            stream += stage.command(p.BC_GIVE_UP, self.world.key(call.lane), call.tag)
        stream += stage.command(p.BC_UNWIND, still_serving)
        assert self.write(stream) == (len(stream), 0)

    def give_up(self, lane, tag):
        self.model.give_up(self.me, lane, tag)
        self.do(p.BC_GIVE_UP, self.world.key(lane) if lane else 0, tag)

    def ask(self, tag, server, depth):
        expected = self.model.call_state(self.me.process, tag, server.me, depth)
        assert self.call_state(tag, server.thread.tid, depth) == expected

    def hear_knocks(self):
        self.me.process.door = self.me
        self.do(p.BC_HEAR_KNOCKS)

    def mark(self):
        self.model.end_detached(self.me, tag := self.world.next_number())
        self.do(p.BC_MARK, tag)

    def leave(self):
        self._finish_served_lane_call()
        self.model.exit(self.me)
        self.world.threads.remove(self)
        self.exit()

    def _finish_served_lane_call(self):
        for call in self.me.stack:
            if call.lane and call.callee is self.me:
                self.world.wires(call.lane).page.finished += 1

    def free_buffer(self, buffer, keep_handles=False):
        for flat in buffer.objects if keep_handles else ():
            if flat.kind in (p.BINDER_TYPE_HANDLE, p.BINDER_TYPE_WEAK_HANDLE):
                self.acquire(flat.value, "strong" if flat.kind == p.BINDER_TYPE_HANDLE else "weak")
        self.model.free(buffer)
        self.do(p.BC_FREE_BUFFER, buffer.address)

    def acquire(self, number, kind):
        ref = self.me.process.refs.get(number)
        if ref and (kind == "weak" or kind in self.model.holds(self.me.process, ref.node)):
            ref.counts.append(kind)
        self.do(_WORDS[kind][0], number)

    def release(self, number, kind):
        self.me.process.refs[number].counts.remove(kind)
        self.model.drop_unheld_refs(self.me.process)
        self.do(_WORDS[kind][1], number)

    def acknowledge(self, node, kind):
        node.unacknowledged.discard(kind)
        word = p.BC_ACQUIRE_DONE if kind == "strong" else p.BC_INCREFS_DONE
        self.do(word, node.pointer, node.pointer + stage.COOKIE_OFFSET)

    def link(self, number):
        process, cookie, errno = self.me.process, self.world.next_number(), 0
        ref = process.refs.get(number)
        is_new = ref and not any(link.ref is ref and not link.cleared for link in process.links)
        if is_new and not (errno := self._quota_error("death_links")):
            process.links.append(model.Link(ref, cookie, fires=not ref.node.owner.alive))
        stream = stage.command(p.BC_REQUEST_DEATH_NOTIFICATION, number, cookie)
        assert self.write(stream)[1] == errno

    def unlink(self, link):
        link.cleared = True
        (number,) = [number for number, ref in self.me.process.refs.items() if ref is link.ref]
        self.do(p.BC_CLEAR_DEATH_NOTIFICATION, number, link.cookie)

    def acknowledge_death(self, link):
        if link.state == "read":
            link.state = "acknowledged"
        self.do(p.BC_DEAD_BINDER_DONE, link.cookie)

    def _quota_error(self, name):
        try:
            self.model.afford(self.me.process, name)
        except model.Refused:
            return EDQUOT
        return 0

    # What the driver says

    def wait(self):
        """A thread whose call is on a lane only looks, and only when it has something coming."""
        if not self.me.on_a_lane():
            super().wait()
        elif self.me.inbox:
            self.on_read(self.events())

    def install(self, files):
        me, first = self.me, files[0].number
        (buffer,) = [buffer for buffer in me.process.buffers if first in buffer.files]
        if self.out_of_descriptors:
            self._fail_delivery(buffer)
        return super().install(files)

    def _fail_delivery(self, buffer):
        me, call = self.me, buffer.call
        if call in me.process.queue:
            me.process.queue.remove(call)
        elif buffer in me.process.grants:
            me.process.grants.remove(buffer)
        else:
            failure = ("DETACHED_FAILURE", (buffer.tag, "FAILED_REPLY"))
            instead = (
                [] if call or buffer.lane else [failure if buffer.tag else ("FAILED_REPLY", None)]
            )
            at = [value for _, value in me.inbox].index(buffer)
            me.inbox[at : at + 1] = instead
        self.model.free(buffer)
        if buffer.lane:
            buffer.lane.lose_end(me.process)
        elif call and not call.oneway:
            self.model.fail(call, "FAILED_REPLY")
            self.model.release_outcome(me)

    def on_read(self, events):
        for name, value in events:
            if name in _TELLS or name in _UNTELLS:
                self._on_count(name, self.me.process.nodes[value[0]])
            elif name in ("DEAD_BINDER", "CLEAR_DEATH_NOTIFICATION_DONE"):
                self._on_death_work(name, *value)
            elif name == "GIVEN_UP":
                self._on_notice(*value)
            else:
                self._on_call_work(name, value)
        if not self.me.holds_a_parcel():
            self.knocks = 0

    def _on_count(self, name, node):
        if name in _TELLS:
            assert node.told == ({"weak"} if name == "ACQUIRE" else set())
            node.told.add(_TELLS[name])
            # An owner that uses lanes acknowledges nothing.
            if self.model.strict:
                node.unacknowledged.add(_TELLS[name])
        else:
            assert _UNTELLS[name] not in self.model.strength(node), "released while it is held"
            assert node.told == ({"weak", "strong"} if name == "RELEASE" else {"weak"})
            node.told.remove(_UNTELLS[name])

    def _on_death_work(self, name, cookie):
        (link,) = [link for link in self.me.process.links if link.cookie == cookie]
        assert self.me.looper and name == due(link)
        if name == "DEAD_BINDER":
            link.state = "read"
        else:
            self.me.process.links.remove(link)

    def _on_notice(self, key):
        process = self.me.process
        assert self.me.looper and not self.me.stack, "a notice came to a thread that is not free"
        notices = [notice for notice in process.notices if self.world.key(notice) == key]
        assert notices, "a notice came twice, for nothing, or to the wrong process"
        process.notices.remove(notices[0])
        assert key not in process.deferred or not self.model.is_awaited(process.deferred[key])

    def _on_call_work(self, name, value):
        me = self.me
        if me.inbox:
            expected_name, expected = me.inbox.pop(0)
        elif name == "LANE":
            assert me.looper and not me.stack, "a lane came to a thread that should not get it"
            expected_name, expected = name, me.process.grants.pop(0)
        else:
            assert me.looper and not me.stack, f"{name} came to a thread that should not get it"
            (stamp,) = p.POINTER.unpack(value.data[-8:])
            calls = [call for call in me.process.queue if call.buffer.stamp == stamp]
            assert calls, "a call came twice, too early, or to the wrong process"
            me.process.queue.remove(calls[0])
            expected_name, expected = "TRANSACTION", calls[0].buffer
        assert name == expected_name
        if expected == "blocks":
            me.blocked = False
        elif name == "LANE":
            self._on_grant(expected, value)
        elif isinstance(expected, model.Buffer):
            self._on_parcel(expected, value)
        else:
            assert value == expected

    def _on_grant(self, buffer, parcel):
        assert [flat.value - stage.FILE_OFFSET for flat in parcel.objects] == buffer.files
        assert self.stage.wires_of(parcel) is self.world.wires(buffer.lane)
        buffer.payer, buffer.files, buffer.address = None, [], parcel.address
        buffer.lane.holders.append(self.me.process)

    def _on_parcel(self, buffer, parcel):
        assert (parcel.address >= p.OVERFLOW_BASE) == (buffer.size == model.LARGE)
        filling = parcel.data[len(parcel.objects) * p.FLAT_OBJECT.size : -8]
        assert filling == _filling(buffer.stamp, buffer.size - self.model.size_of(parcel.objects))
        assert (parcel.objects, parcel.data[-8:]) == (buffer.objects, p.POINTER.pack(buffer.stamp))
        buffer.payer, buffer.files, buffer.address = None, [], parcel.address
        if (call := buffer.call) is None:
            assert parcel.cookie == buffer.tag
            return
        pid = 0 if call.oneway or call.anonymous else self.world.real[call.sender].pid
        assert (parcel.target, parcel.pid, parcel.uid) == (call.node.pointer, pid, call.sender.uid)
        if not self.model.strict:
            waiting = [self.world.real[process].id for process in call.chain]
            assert parcel.cookie == sum(set(map(p.chain_bit, waiting)))
        if not call.oneway:
            call.callee = self.me
            self.me.stack.append(call)

    def check_what_is_given_up(self):
        me = self.me
        assert sorted(self.thread.detached) == [call.tag for call in me.detached]
        assert sorted(self.notices()) == sorted(map(self.world.key, me.process.notices))
        for tag in me.process.deferred:
            self.ask(tag, self, 0)
        for depth in range(me.served_for_the_driver()):
            self.ask(0, self, depth + 1)

    def check_that_it_may_sleep(self):
        me = self.me
        assert {name for name, _ in me.inbox} <= {"TRANSACTION_COMPLETE"}
        if me.looper and not me.stack:
            assert not me.process.queue and not me.process.grants and not me.inbox
            assert not me.process.notices


def _filling(stamp, size):
    return bytes([stamp % 251]) * size


def due(link):
    """What the driver owes for a link."""
    if link.fires and link.state != "acknowledged":
        return "DEAD_BINDER" if link.state == "armed" else None
    return "CLEAR_DEATH_NOTIFICATION_DONE" if link.cleared else None
