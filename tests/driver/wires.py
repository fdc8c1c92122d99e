"""A lane with no socket: the memory that its ends write, and what the driver has done to it."""

from binderd._driver.lane_memory import PAGE_SIZE, SHEET_SIZE, SLOTS
from libbinder._base import protocol as p
from libbinder._native import ffi, lib

OPEN, SHUT, CUT = "open", "takes no calls", "carries nothing"


class Wires:
    def __init__(self):
        # Not a memoryview: Python may crash if it collects one that cffi holds, in a cycle.
        self.page_bytes = bytearray(PAGE_SIZE)
        self.page = ffi.from_buffer("struct lane_page *", self.page_bytes)
        self.sheet = memoryview(bytearray(SHEET_SIZE))
        self.state = OPEN
        # As the first BR_LANE gave it.
        self.id = None

    def stop(self, replies_too):
        assert self.page.state == lib.LANE_SHUT, "a caller looks at the page before it sends"
        self.state = CUT if replies_too or self.state == CUT else SHUT

    def note(self, slot, tag, *, given_up=False, serving=0, base=0, handle=1):
        """What the caller writes. A `tag` of 0 ends the call."""
        at = p.SHEET_START + slot * p.SHEET_SLOT.size
        p.SHEET_SLOT.pack_into(self.sheet, at, tag, 0.0, handle, 1, given_up, serving, base)
        p.POINTER.pack_into(self.sheet, 0, max(slot + 1, *p.POINTER.unpack_from(self.sheet)))

    def marks(self):
        """By slot, the tags that the page shows as given up."""
        tags = memoryview(bytes(ffi.buffer(self.page.given_up)))
        used = -(-len(tags.obj.rstrip(b"\0")) // 8)
        return {slot: tag for slot, tag in enumerate(tags.cast("Q")[:used]) if tag}

    def call(self, tag=SLOTS, **details):
        self.note(tag % SLOTS, tag, **details)
        self.page.sent = (self.page.sent + 1) % 2**64
