"""What a raw client writes, and what it reads back, as plain data."""

from struct import pack
from typing import NamedTuple

from libbinder._base import protocol as p

_KINDS = {value: name[12:] for name, value in vars(p).items() if name.startswith("BINDER_TYPE_")}


class Flat(bytes):
    """An object in a payload. The offsets list it, as they do not list plain bytes."""


def local(pointer, cookie=None, flags=p.FLAT_BINDER_FLAG_ACCEPTS_FDS, weak=False):
    kind = p.BINDER_TYPE_WEAK_BINDER if weak else p.BINDER_TYPE_BINDER
    return Flat(p.FLAT_OBJECT.pack(kind, flags, pointer, pointer + 1 if cookie is None else cookie))


def remote(handle, weak=False, flags=0, cookie=0):
    kind = p.BINDER_TYPE_WEAK_HANDLE if weak else p.BINDER_TYPE_HANDLE
    return Flat(p.FLAT_OBJECT.pack(kind, flags, handle, cookie))


def file(fd, cookie=0):
    return Flat(p.FLAT_OBJECT.pack(p.BINDER_TYPE_FD, 0, fd, cookie))


def attached(address, length, parent=None, at=0):
    return Flat(
        p.BUFFER_OBJECT.pack(
            p.BINDER_TYPE_PTR, parent is not None, address, length, parent or 0, at
        )
    )


def file_array(count, parent, at=0):
    return Flat(p.FD_ARRAY_OBJECT.pack(p.BINDER_TYPE_FDA, 0, count, parent, at))


class Outgoing(NamedTuple):
    """A transaction, whose pointers are filled in by the process that sends it."""

    command: int
    handle: int
    code: int
    flags: int
    data: bytes
    offsets: bytes
    extra: int | None


def _transaction(commands, handle, items, code, flags, offsets, extra):
    data, listed = b"", []
    for item in items:
        if isinstance(item, Flat):
            listed.append(len(data))
        data += item
    offsets = listed if offsets is None else offsets
    table = offsets if isinstance(offsets, bytes) else pack(f"<{len(offsets)}Q", *offsets)
    return Outgoing(commands[extra is not None], handle, code, flags, data, table, extra)


def call(handle, *items, code=1, flags=0, offsets=None, extra=None):
    """With `extra`, the scatter-gather form."""
    commands = (p.BC_TRANSACTION, p.BC_TRANSACTION_SG)
    return _transaction(commands, handle, items, code, flags, offsets, extra)


def oneway(handle, *items, flags=0, **options):
    return call(handle, *items, flags=flags | p.TF_ONE_WAY, **options)


def reply(*items, code=0, flags=0, offsets=None, extra=None):
    return _transaction((p.BC_REPLY, p.BC_REPLY_SG), 0, items, code, flags, offsets, extra)


def _command(code, layout):
    return lambda *fields: pack("<I" + layout, code, *fields)


increfs, decrefs = _command(p.BC_INCREFS, "I"), _command(p.BC_DECREFS, "I")
acquire, release = _command(p.BC_ACQUIRE, "I"), _command(p.BC_RELEASE, "I")
increfs_done = _command(p.BC_INCREFS_DONE, "QQ")
acquire_done = _command(p.BC_ACQUIRE_DONE, "QQ")
link = _command(p.BC_REQUEST_DEATH_NOTIFICATION, "IQ")
unlink = _command(p.BC_CLEAR_DEATH_NOTIFICATION, "IQ")
death_done = _command(p.BC_DEAD_BINDER_DONE, "Q")
watch = _command(p.BC_REQUEST_FREEZE_NOTIFICATION, "IQ")
unwatch = _command(p.BC_CLEAR_FREEZE_NOTIFICATION, "IQ")
notice_done = _command(p.BC_FREEZE_NOTIFICATION_DONE, "Q")
free_address = _command(p.BC_FREE_BUFFER, "Q")
ENTER_LOOPER = p.UINT32.pack(p.BC_ENTER_LOOPER)
REGISTER_LOOPER = p.UINT32.pack(p.BC_REGISTER_LOOPER)
EXIT_LOOPER = p.UINT32.pack(p.BC_EXIT_LOOPER)


def free(incoming):
    return free_address(incoming.address)


class Incoming(NamedTuple):
    """A call or a reply. `start` and `offsets_start` count from the start of the receive area."""

    target: int
    cookie: int
    code: int
    flags: int
    pid: int
    uid: int
    data: bytes
    offsets: tuple[int, ...]
    address: int
    start: int
    offsets_start: int
    # Of BR_TRANSACTION_SEC_CTX: where the label starts, and its text.
    label: tuple[int, bytes] | None

    @property
    def objects(self):
        """Each object's kind, with its pointer, handle or descriptor."""
        flats = [p.FLAT_OBJECT.unpack_from(self.data, offset) for offset in self.offsets]
        return [(_KINDS[kind], value) for kind, _, value, _ in flats]


class Exchange(NamedTuple):
    """The result of one BINDER_WRITE_READ."""

    errno: int
    unwritten: int
    # Each BR_ command's name, with its numbers or its Incoming.
    commands: list

    @property
    def words(self):
        """Such as "NOOP INCREFS:16 COMPLETE". Empty if there was nothing to read."""
        return " ".join(
            f"{name}:{body[0]}" if type(body) is tuple and body else name
            for name, body in self.commands
        )

    @property
    def incoming(self):
        assert self.commands and isinstance(self.commands[-1][1], Incoming), self
        return self.commands[-1][1]
