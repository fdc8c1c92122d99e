"""BC_ streams and payloads that are nearly right, and so get past the first checks."""

from libbinder._base import protocol as p
from tests.driver.stage import AREA_ADDRESS, COOKIE_OFFSET

_WORDS = [code for name, code in vars(p).items() if name.startswith("BC_")]
# Calls, replies and frees are what builds up state.
_WORDS += [p.BC_TRANSACTION] * 8 + [p.BC_REPLY, p.BC_FREE_BUFFER, p.BC_TRANSACTION_SG] * 3
_WORDS += [p.BC_OPEN_LANE, p.BC_DETACHED_TRANSACTION, p.BC_DEFERRED_REPLY] * 3
_WORDS += [p.BC_DEFER, p.BC_GIVE_UP] * 2
_KINDS = [code for name, code in vars(p).items() if name.startswith("BINDER_TYPE_")]
_POINTERS = (8, 16, 24, 0)
_SMALL = (1, 2, 0, 3)
_FLAGS = (0x10, 0x10, 0x11, 0, 0x30, 0x51, 0x08)
FILE_NUMBERS = (0, 1, 2)


def next_command(tape, addresses, lanes):
    """One command and its payload. It may name the buffers at `addresses`, and these lane ids."""
    word = tape.number(32, _WORDS)
    size, payload = p.payload_size(word), b""
    if size in (64, 72):
        body, payload = _transaction(tape, word, lanes)
    elif word == p.BC_FREE_BUFFER:
        body = p.POINTER.pack(tape.number(64, addresses or [AREA_ADDRESS]))
    elif word == p.BC_OPEN_LANE:
        body = p.COMMAND_WITH_HANDLE.pack(tape.number(32, _SMALL), tape.number(32, (0, 0, 1, 2)))
    elif word == p.BC_DROP_LANE:
        body = p.POINTER.pack(tape.number(64, [*lanes, 0]))
    elif word == p.BC_GIVE_UP:
        body = p.PTR_COOKIE.pack(tape.number(64, [0, *lanes]), tape.number(64, _SMALL))
    elif size == 16:
        pointer = tape.number(32, _POINTERS)
        body = p.PTR_COOKIE.pack(pointer, pointer + COOKIE_OFFSET)
    elif size == 12:
        body = p.HANDLE_COOKIE.pack(tape.number(32, _SMALL), tape.number(64, _SMALL))
    elif size in (4, 8):
        body = tape.number(8 * size, _SMALL).to_bytes(size, "little")
    else:
        body = tape.take(min(size, 80))
    return _damaged(tape, p.UINT32.pack(word) + body), _damaged(tape, payload)


def _damaged(tape, data):
    how = tape.below(32)
    if how < 30 or not data:
        return data
    at = tape.below(len(data))
    return data[:at] if how == 30 else data[:at] + tape.take(1) + data[at + 1 :]


def _transaction(tape, word, lanes):
    data, table, scattered = b"", b"", p.payload_size(word) == 72
    for _ in range(tape.choose((0, 0, 1, 1, 2, 5))):
        table += p.POINTER.pack(tape.number(64, [len(data)]))
        data += _object(tape, scattered)
    data += tape.take(tape.choose((0, 0, 4, 3, 20)))
    extra = tape.number(64, (64, 64, 0, 8)) if scattered else 0
    # A deferred reply names a lane in its target, and a call names one in its tag.
    target = tape.number(64, [0, *lanes] if word == p.BC_DEFERRED_REPLY else _SMALL)
    tag = tape.choose([*_SMALL, *lanes, *lanes] if word == p.BC_TRANSACTION else _SMALL)
    fields = target, tag, tape.choose((0, 1)), tape.number(32, _FLAGS), 1, 0
    sizes = tape.number(64, [len(data)] * 15 + [5000]), tape.number(64, [len(table)])
    body = p.TRANSACTION_DATA.pack(*fields, *sizes, 0, 0) + p.POINTER.pack(extra) * scattered
    return body, data + bytes(-len(data) % 8) + table + bytes(min(extra, 64))


def _object(tape, scattered):
    kind = tape.number(32, _KINDS + [p.BINDER_TYPE_PTR] * 6 * scattered)
    if kind == p.BINDER_TYPE_PTR:
        length, parent, offset = (tape.number(64, usual) for usual in ((16, 8, 0), (0, 1), (0, 8)))
        return p.BUFFER_OBJECT.pack(kind, tape.below(2), 0, length, parent, offset)
    if kind == p.BINDER_TYPE_FDA:
        count, parent, offset = (tape.number(64, usual) for usual in ((1, 2, 0), (0, 1), (0, 8)))
        return p.FD_ARRAY_OBJECT.pack(kind, 0, count, parent, offset)
    if kind in (p.BINDER_TYPE_BINDER, p.BINDER_TYPE_WEAK_BINDER):
        pointer = tape.number(32, _POINTERS)
        flags = tape.choose((0x100, 0x100, 0, 0x1100))
        return p.FLAT_OBJECT.pack(kind, flags, pointer, tape.number(64, [pointer + COOKIE_OFFSET]))
    return p.FLAT_OBJECT.pack(kind, 0, tape.number(64, _SMALL), 0)
