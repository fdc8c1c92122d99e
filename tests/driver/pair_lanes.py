"""What a lane's two ends do, to the model and to the memory that they share with the driver."""

from binderd._driver.lane_memory import SLOTS
from libbinder._base import protocol as p
from tests.driver.model import Refused


def open_lane(thread, number, awaited):
    world = thread.world
    try:
        lane = world.model.open_lane(thread.me, number, awaited, world.stage.next_lane_file)
        world.lanes.append(lane)
    except Refused:
        pass
    thread.do(p.BC_OPEN_LANE, number, p.LANE_AWAITED if awaited else 0)
    # A grant is read only with other work.
    thread.mark()


def drop(thread, lane):
    if thread.me.process is lane.service:
        lane.end()
    thread.do(p.BC_DROP_LANE, thread.world.wires(lane).id)


def usable(thread):
    """The lanes on which it could make a call now."""
    me = thread.me
    may_wait = (me.serving() or not me.stack) and not me.holds_a_parcel()
    return [
        lane
        for lane in thread.world.lanes
        if lane.thread is me and lane.takes_calls() and len(lane.holders) == 2
        if lane.awaited or (may_wait and not lane.slots)
    ]


def call(thread, lane):
    thread.stop_reading()
    place = {"serving": thread.me.served_for_the_driver(), "base": thread.served_lane()}
    made = thread.model.call_on_lane(thread.me, lane, SLOTS * thread.world.next_number())
    thread.world.wires(lane).call(made.tag, **place)


def give_up(world, awaited_call):
    awaited_call.given_up = True
    lane, tag = awaited_call.lane, awaited_call.tag
    world.wires(lane).note(tag % SLOTS, tag, given_up=True)
    for thread in world.threads:
        if thread.me is lane.thread and not thread.me.blocked:
            thread.give_up(lane, tag)


def can_take(thread):
    me = thread.me
    return me.looper and not me.stack and any(lane.unread for lane in me.process.lanes)


def take(thread):
    thread.stop_reading()
    taken = next(lane for lane in thread.me.process.lanes if lane.unread).unread.pop(0)
    taken.callee = thread.me
    thread.me.stack.append(taken)


def finish(thread):
    """The handler of the lane's call has returned."""
    served = thread.me.stack.pop()
    served.lane.unanswered.remove(served)
    thread.world.wires(served.lane).page.finished += 1
    return served


def reply(thread, to, objects, size, again):
    """Through the driver."""
    contents, data = thread.compose(objects, size)
    tag, lane = thread.world.next_number(), to.lane
    if lane.exists() and not again:
        thread.model.answer_for_lane(thread.me, to, contents)
    thread.model.end_detached(thread.me, tag, None if lane.exists() else "FAILED_REPLY")
    lane_id = thread.world.wires(lane).id
    thread.send(p.BC_DEFERRED_REPLY, lane_id, objects, data=data, code=to.tag % SLOTS, tag=tag)


def ended(thread):
    """Its calls on lanes whose ends it could see now. A knock comes before the lane."""
    me = thread.me
    return [
        each
        for lane in thread.world.lanes
        if lane.thread is me
        for each in lane.slots.values()
        if each not in lane.unanswered or not lane.exists()
        if lane.awaited or (each is me.on_a_lane() and not me.holds_a_parcel())
    ]


def note_end(thread, of):
    del of.lane.slots[of.tag % SLOTS]
    if of.caller:
        thread.me.stack.pop()
        of.caller = of.parent = None
    thread.world.wires(of.lane).note(of.tag % SLOTS, 0)
