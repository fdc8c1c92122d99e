"""Command streams, into the driver's rules. Nothing may raise, and every count must add up."""

import json

from binderd._driver import Payload, freezing, overflow, snapshot
from binderd._driver.lane_memory import SLOTS
from binderd._driver.pools import starvation
from binderd._driver.tap import Tap
from libbinder._base import protocol as p
from tests.driver.audit import audit, close_everything
from tests.driver.stage import File, Stage
from tests.fuzz.streams import FILE_NUMBERS, next_command
from tests.fuzz.tape import Tape

_TIGHT = {
    "nodes": 3,
    "handles": 3,
    "death_links": 2,
    "descriptors": 3,
    "queued_bytes": 256,
    "deferred_calls": 1,
    "nesting_depth": 2,
    "objects_per_call": 4,
    "unread_work": 8,
    "buffers": 6,
    "lanes": 1,
    "parcel_bytes": 200,
}


def fuzz(data):
    tape = Tape(data)
    stage = Stage(**(_TIGHT if tape.below(4) == 3 else {}))
    if tape.below(4):
        stage.allow_lanes()
        stage.allow_overflow()
    driver, pools = stage.driver, stage.mesh(3, area=tape.choose((65536, 65536, 512)))
    doors = [pool.serve_lanes() for pool in pools]
    threads = [*pools, *doors, *(pool.sibling().loop() for pool in pools)]
    for _ in range(tape.below(6)):
        tape.choose(threads).ask_for_lane(1 + tape.below(2))
    for thread in threads:
        thread.wait()
    if tape.below(8) == 7:
        driver.tap = Tap(json.dumps, 64)
    while tape and (threads := [t for t in threads if t.thread.alive]):
        thread, action = tape.choose(threads), tape.below(72)
        if action < 40:
            addresses = [buffer.area.address + buffer.start for buffer in thread.process.buffers()]
            stream, memory = next_command(tape, addresses, list(thread.process.lanes_served))
            files = {number: File(number) for number in FILE_NUMBERS}
            consumed, _ = thread.write(stream, Payload(memory, files))
            assert 0 <= consumed <= len(stream)
            if action < 30:
                thread.wait()
        elif action < 57:
            thread.events(tape.choose((4096, 256, 80, 4)))
            thread.call_state(*(tape.number(bits, (0, 0, 1, 2)) for bits in (64, 32, 32)))
        elif action == 57:
            overflow.drop_if_unused(thread.process)
        elif action == 58:
            thread.out_of_descriptors ^= True
        elif action == 59:
            freezing.set_frozen(thread.process, thread.process.pid, not thread.process.frozen)
        elif action == 60:
            threads.append(thread.sibling())
        elif action < 63:
            thread.exit()
        elif action == 63:
            thread.die()
        elif stage.wires:
            _scribble(tape, tape.choose(list(stage.wires.values())), thread.process.lanes_served)
    audit(driver)
    json.dumps(snapshot.state(driver), allow_nan=False)
    for process in driver.processes:
        starvation(process)
        freezing.frozen_info(process, process.pid)
    close_everything(driver)
    assert not stage.open_files


def _scribble(tape, wires, lanes):
    """A lane's ends may write anything in the memory that the driver reads."""
    if tape.below(4):
        serving, base = tape.number(32, (0, 0, 1, 2)), tape.number(64, [*lanes, 0])
        tag = tape.number(64, (SLOTS, SLOTS, 2 * SLOTS, SLOTS + 1, 0))
        wires.call(tag, given_up=not tape.below(8), serving=serving, base=base)
    else:
        memory, at = tape.choose((wires.sheet, wires.page_bytes)), 8 * tape.below(24)
        memory[at : at + 8] = p.POINTER.pack(tape.number(64, (0, 1, SLOTS, 0x7FF8 << 48)))
