"""The model's rules for granting lanes, for their calls and for freezing."""

import itertools

from libbinder._base import protocol as p
from tests.driver import model
from tests.driver.model import Buffer, Call, Lane, Refused

# A lane holds more of each than any limit that the histories set.
_HELD_UNSEEN = {"queued_bytes", "descriptors", "deferred_calls", "nesting_depth"}


class Model(model.Model):
    def open_lane(self, thread, number, awaited, first_file):
        """Raises Refused."""
        client = thread.process
        service = self.target(client, number).owner
        has_pool = service.door and any(each.looper for each in service.threads)
        too_tight = _HELD_UNSEEN & {*self.limits, *self.user_limits}
        if self.strict or too_tight or service.frozen or not has_pool:
            raise Refused
        for earlier in service.lanes:
            if earlier.thread is thread and earlier.awaited == awaited:
                earlier.shut()
        self.afford(client, "lanes")
        callers, page, sheet, services = range(first_file, first_file + 4)
        lane = Lane(thread, service, awaited, page)
        service.lanes.append(lane)
        service.grants.append(self._grant(lane, service, [services, page]))
        thread.inbox.append(("LANE", self._grant(lane, client, [callers, page, sheet])))
        return lane

    def _grant(self, lane, receiver, files):
        size = p.LANE_GRANT.size + 56 * len(files)
        receiver.buffers.append(Buffer(receiver, size, lane.thread.process, files=files, lane=lane))
        return receiver.buffers[-1]

    def call_on_lane(self, thread, lane, tag):
        """Gives the call, whose slot is added to its tag."""
        slot = next(slot for slot in itertools.count() if slot not in lane.slots)
        call = lane.slots[slot] = Call(thread.process, None, False, tag + slot, lane=lane)
        lane.unread.append(call)
        lane.unanswered.append(call)
        if not lane.awaited:
            call.caller, call.parent = thread, thread.serving()
            call.depth = call.parent.depth + 1 if call.parent else 0
            thread.stack.append(call)
        return call

    def answer_for_lane(self, thread, call, contents):
        caller = call.lane.thread
        if caller not in call.sender.threads or not (call.caller or call.lane.awaited):
            return
        try:
            buffer = self.fill(thread.process, call.sender, contents, True)
        except Refused as refusal:
            self.end_detached(caller, call.tag, refusal.event)
        else:
            buffer.tag = call.tag
            caller.inbox.append(("DETACHED_REPLY", buffer))

    def freeze(self, process, frozen):
        process.frozen = frozen
        for lane in process.lanes if frozen else ():
            lane.shut()

    def has_pending_calls(self, process):
        frames = [call for thread in process.threads for call in thread.stack]
        unread = [value for thread in process.threads for _, value in thread.inbox]
        return bool(
            process.queue
            or process.deferred
            or any(node.oneway[1:] for node in process.nodes.values())
            or any(isinstance(value, Buffer) and not value.lane for value in unread)
            or any(lane.unanswered for lane in process.lanes)
            or any(not call.lane or call.lane.exists() for call in frames)
        )
