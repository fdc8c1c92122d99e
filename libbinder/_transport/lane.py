"""The two ends of a lane, and the messages between them. docs/internals/lanes.md has the design."""

from __future__ import annotations

import os
from collections.abc import Callable
from errno import EINTR, EMFILE, EPROTO
from itertools import count
from struct import Struct
from time import monotonic
from typing import Any, NamedTuple

from libbinder._base import chores
from libbinder._base.errors import BinderError, StatusCode
from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import PeerMapping, is_sealed, map_view, new_memfd, pointer_into
from libbinder._base.protocol import (
    BC_GIVE_UP,
    BINDER_TYPE_FD,
    COMMAND_WITH_PTR_COOKIE,
    FLAT_OBJECT,
    LANE_AWAITED,
    LANE_GRANT,
    LANE_SERVED,
    SHEET_SLOT,
    SHEET_START,
    TF_ONE_WAY,
    UINT32,
    chain_bit,
)
from libbinder._base.tickets import ticket_for
from libbinder._native import ffi, lib
from libbinder._parcel import Parcel
from libbinder._parcel.objects import attach_objects
from libbinder._parcel.split import SplitParcel, attach_tail

# struct lane_message: size, tail, code, flags, files, name, ticket, tag, chain, sent.
MESSAGE = Struct("<IIIIQQQQQd")
SLOTS: int = lib.LANE_SLOTS
MAX_PARCEL: int = lib.LANE_MAX_PARCEL
STAGED: int = lib.LANE_STAGED
ON_LOOP: int = lib.LANE_ON_LOOP
FAILURE: int = lib.LANE_FAILURE
UNSENT: int = lib.LANE_UNSENT
REFUSED: int = lib.LANE_REFUSED

# Linux counts unread descriptors against their sender's user, and the reader may have stopped.
_MOST_UNREAD_FILES = 4
_MOST_KNOWN_TICKETS = 4096
_WORDS_IN_SLOT = SHEET_SLOT.size // 8

# A tag is never used twice in a process. A lane adds its call's slot.
new_tag = count(SLOTS, SLOTS).__next__


class Unreadable(Exception):
    """A message's parcel cannot be had. EPROTO is its sender's fault, and EMFILE a shortage."""

    def __init__(self, errno: int) -> None:
        self.errno = errno

    def as_error(self, reader_pid: int) -> BinderError:
        reasons = {
            EMFILE: f"pid {reader_pid} has no room for more file descriptors or memory",
            EINTR: "the serving thread was interrupted",
        }
        reason = reasons.get(self.errno, "a message on its lane was malformed")
        return BinderError(StatusCode.FAILED_TRANSACTION, f"the call failed: {reason}")


class Grant(NamedTuple):
    """What BR_LANE brings, as LANE_GRANT has it."""

    id: int
    peer_id: int
    max_parcel: int
    peer_pid: int
    flags: int
    secret: bytes


class Inbox:
    """Where one thread or loop receives."""

    def __init__(self) -> None:
        self.native = ffi.gc(ffi.new("struct inbox *"), lib.inbox_clear)
        whole = memoryview(ffi.buffer(self.native))
        self.bytes = whole[ffi.offsetof("struct inbox", "bytes") :]
        self.from_uid = whole[ffi.offsetof("struct inbox", "uid") :]

    def take_files(self) -> list[OwnedFd]:
        numbers = self.native.files
        files = [OwnedFd(-1) for _ in range(self.native.file_count)]
        for index, file in enumerate(files):
            file.number, numbers[index] = numbers[index], -1
        self.native.file_count = 0
        return files


def fits_a_lane(objects: list[Any]) -> bool:
    return len(objects) <= lib.LANE_MAX_FILES and set(map(type, objects)) <= {OwnedFd}


def is_plain(parcel: Parcel) -> bool:
    """Whether its message is only a header and its bytes."""
    return (
        type(parcel) is not SplitParcel and len(parcel._head) <= MAX_PARCEL and not parcel._objects
    )


class LaneEnd:
    def __init__(self, grant: Grant, socket: OwnedFd, page: OwnedFd) -> None:
        """Raises OSError."""
        self.id, self.peer_id, self.peer_pid = grant.id, grant.peer_id, grant.peer_pid
        self.flags = grant.flags
        self._max_parcel = grant.max_parcel
        self._ours = 1 if grant.flags & LANE_SERVED else 0
        self._memory = map_view(page.number, ffi.sizeof("struct lane_page"), writable=True)
        self.page = pointer_into(self._memory, "struct lane_page *")
        native = ffi.new("struct lane *", {"fd": -1, "pid": os.getpid(), "page": self.page})
        self.native = ffi.gc(native, lib.lane_close)
        self.fd = native.fd = socket.number
        socket.number = -1
        self._files_sent = self._stagings_sent = self._largest = 0
        self._files_taken = self._stagings_taken = 0
        self._staging: tuple[OwnedFd, memoryview] | None = None
        self._their_staging = PeerMapping()

    def send(
        self, parcel: Parcel, fields: tuple[int, ...], patience: float = 0, deadline: float = 0
    ) -> int:
        """Send any parcel that `fits_a_lane`. 0, UNSENT or REFUSED.

        The fields are the code, flags, name, ticket, tag and chain.
        """
        code, flags, *rest = fields
        head, tail = parcel._head, parcel._tail if type(parcel) is SplitParcel else b""
        files = [each.number for each in parcel._objects]  # type: ignore[union-attr]
        body = Struct(f"<{len(files)}Q").pack(*parcel._offsets)
        staged = bool(tail) or len(head) > MAX_PARCEL
        time = monotonic() if flags & TF_ONE_WAY else deadline
        header = MESSAGE.pack(
            len(head), len(tail), code, flags | STAGED * staged, len(files), *rest, time
        )
        page, ours, attached = self.page, self._ours, len(files) + staged
        # No call between the checks and the counts, as several threads may send replies.
        if (attached and self._files_sent - page.files_taken[ours] >= _MOST_UNREAD_FILES) or (
            staged and self._stagings_sent != page.stagings_taken[ours]
        ):
            return UNSENT
        self._files_sent += attached
        self._stagings_sent += staged
        result = UNSENT
        memfd = self._stage(head, tail) if staged else None
        if memfd is not None or not staged:
            message = header + body if memfd else header + head + body
            files += [memfd.number] if memfd else []
            kind = 1 - ours, flags & TF_ONE_WAY
            result = lib.lane_send(
                self.native, message, len(message), *kind, files, attached, patience
            )
        if result:
            self._files_sent -= attached
            self._stagings_sent -= staged
        return result

    def read(self, inbox: Inbox, at: int) -> tuple[Parcel, int]:
        """The parcel of the message at `at`, and where the next one starts. Raises Unreadable."""
        size, tail_size, _, flags, file_count, *_ = MESSAGE.unpack_from(inbox.bytes, at)
        staged, start = bool(flags & STAGED), at + MESSAGE.size
        table = start if staged else start + size
        end = table + 8 * file_count
        if end > inbox.native.size or file_count > lib.LANE_MAX_FILES:
            raise Unreadable(EPROTO)
        files, theirs = inbox.take_files(), 1 - self._ours
        self._files_taken += file_count + staged
        self.page.files_taken[theirs] = self._files_taken
        try:
            if len(files) != file_count + staged:
                raise Unreadable(EMFILE if len(files) < file_count + staged else EPROTO)
            if staged:
                parcel = self._unstage(files.pop(), size, tail_size)
            else:
                parcel = Parcel(inbox.bytes[start:table])
        except (OSError, MemoryError):
            raise Unreadable(EMFILE) from None
        finally:
            self._stagings_taken += staged
            self.page.stagings_taken[theirs] = self._stagings_taken
        if files:
            _attach_files(parcel, inbox.bytes[table:end], files)
        return parcel, end

    def is_open(self) -> bool:
        return bool(self.page.state == lib.LANE_OPEN)

    def is_shut(self) -> bool:
        return bool(self.page.state == lib.LANE_SHUT)

    def shut(self) -> None:
        lib.lane_shut(self.native)

    def close(self) -> None:
        lib.lane_close(self.native)
        self.drop_memory()

    def drop_memory(self) -> None:
        """Any thread may call this: one that is using the memory has its own reference."""
        self._staging = None
        self._their_staging.drop()

    def _stage(self, head: bytearray, tail: bytes) -> OwnedFd | None:
        end, staging = len(head) + len(tail), self._staging
        if end + (-len(tail) & 3) > self._max_parcel:
            return None
        if staging is None or len(staging[1]) < end:
            try:
                memfd = new_memfd("binder-lane", 1 << end.bit_length())
                staging = memfd, map_view(memfd.number, 1 << end.bit_length(), writable=True)
            except OSError:
                return None
        self._staging = memfd, memory = staging
        chores.when_idle(self.drop_memory)
        memory[: len(head)] = head
        memory[len(head) : end] = tail
        return memfd

    def _unstage(self, memfd: OwnedFd, head_size: int, tail_size: int) -> Parcel:
        # Asked first, because of any other file even fstat may block.
        if not is_sealed(memfd.number):
            raise Unreadable(EPROTO)
        view = self._their_staging.view(memfd.number, self._max_parcel)
        chores.when_idle(self.drop_memory)
        size = head_size + tail_size
        if size > len(view):
            raise Unreadable(EPROTO)
        if size > self._largest:
            self._largest = size
            lib.mapping_expect_blocks(size)
        parcel = Parcel(view[:head_size])
        if tail_size:
            attach_tail(parcel, view[head_size:size].tobytes(), rewind=True)
        return parcel


def _attach_files(parcel: Parcel, table: memoryview, files: list[OwnedFd]) -> None:
    offsets, data, earliest = list(Struct(f"<{len(files)}Q").unpack(table)), parcel._data, 0
    for offset, file in zip(offsets, files, strict=True):
        if offset < earliest or offset & 3 or offset + FLAT_OBJECT.size > len(data):
            raise Unreadable(EPROTO)
        kind, flags, _, cookie = FLAT_OBJECT.unpack_from(data, offset)
        if kind != BINDER_TYPE_FD:
            raise Unreadable(EPROTO)
        FLAT_OBJECT.pack_into(data, offset, kind, flags, file.number, cookie)
        earliest = offset + FLAT_OBJECT.size
    attach_objects(parcel, offsets, files)


class CallingLane(LaneEnd):
    """It notes each two-way call on the sheet that binderd reads."""

    def __init__(self, grant: Grant, socket: OwnedFd, page: OwnedFd, sheet: OwnedFd) -> None:
        super().__init__(grant, socket, page)
        self.sheet = map_view(sheet.number, SHEET_START + SLOTS * SHEET_SLOT.size, writable=True)
        self.sheet_words = self.sheet.cast("Q")
        # A thread has only the first slot, and writes it itself.
        self._used = self.sheet_words[0] = 0 if grant.flags & LANE_AWAITED else 1
        self._free: list[int] = []
        self.calls_out = 0

    def note_call(self, handle: int, code: int) -> int:
        """The tag for an awaited call, or 0 if every slot is in use."""
        if self._free:
            slot = self._free.pop()
        elif (slot := self._used) < SLOTS:
            self._used = self.sheet_words[0] = slot + 1
        else:
            return 0
        self.calls_out += 1
        tag, at = new_tag() + slot, SHEET_START + slot * SHEET_SLOT.size
        SHEET_SLOT.pack_into(self.sheet, at, tag, monotonic(), handle, code, 0, 0, 0)
        return tag

    def note_given_up(self, tag: int) -> bytes:
        """Returns the command that has binderd tell the service."""
        UINT32.pack_into(self.sheet, SHEET_START + tag % SLOTS * SHEET_SLOT.size + 24, 1)
        return COMMAND_WITH_PTR_COOKIE.pack(BC_GIVE_UP, self.id, tag)

    def note_end(self, tag: int) -> None:
        self.sheet_words[1 + tag % SLOTS * _WORDS_IN_SLOT] = 0
        if self.flags & LANE_AWAITED:
            self._free.append(tag % SLOTS)
            self.calls_out -= 1


class ServedLane(LaneEnd):
    def __init__(self, grant: Grant, socket: OwnedFd, page: OwnedFd) -> None:
        super().__init__(grant, socket, page)
        self._secret = grant.secret
        # An awaited call is in no chain, because no thread waits for it.
        self.chain = 0 if grant.flags & LANE_AWAITED else chain_bit(grant.peer_id)
        # The object that each ticket has been found good for.
        self.admitted: dict[int, int] = {}
        # What is to run if a call is given up, by its tag.
        self.watchers: dict[int, Callable[[], object]] = {}

    def is_given_up(self, tag: int) -> bool:
        return bool(tag and self.page.given_up[tag % SLOTS] == tag)

    def admit(self, name: int, ticket: int) -> bool:
        """Whether binderd has given the caller that object."""
        if not name or ticket != ticket_for(self._secret, self.peer_id, name):
            return False
        if len(self.admitted) >= _MOST_KNOWN_TICKETS:
            self.admitted.clear()
        self.admitted[ticket] = name
        return True


def lane_from(parcel: Parcel) -> tuple[Grant, CallingLane | ServedLane | None]:
    """The end that a BR_LANE has brought; None if it cannot be mapped."""
    grant = Grant(*LANE_GRANT.unpack_from(parcel._data))
    files: list[Any] = parcel._objects
    try:
        return grant, (ServedLane if grant.flags & LANE_SERVED else CallingLane)(grant, *files)
    except OSError:
        return grant, None
