"""The system calls of a raw client, made inside a puppet. Errors come back as errno numbers."""

import fcntl
import os
import resource
import select
import threading
import time
from errno import EINTR, ETIMEDOUT
from struct import Struct, unpack_from

from libbinder._base import protocol as p
from libbinder._base.address import is_device
from libbinder._native import ffi, lib
from tests.conformance.raw.wire import Exchange, Incoming, Outgoing

_WRITE_READ = Struct("<6Q")
_NAMES = {value: name[3:] for name, value in vars(p).items() if name.startswith("BR_")} | {
    p.BR_TRANSACTION_COMPLETE: "COMPLETE",
    p.BR_CLEAR_DEATH_NOTIFICATION_DONE: "CLEAR_DONE",
    p.BR_TRANSACTION_PENDING_FROZEN: "PENDING_FROZEN",
}


class _Open:
    """This process's one open of the driver. It asks for none of binderd's extensions."""

    fd = None
    on_kernel = False
    most = 0
    area = None
    address = 0


_thread = threading.local()
_kept = []


def open_driver(path, uid):
    if uid is not None:
        os.setresuid(uid, uid, uid)
    _Open.on_kernel = is_device(path)
    if _Open.on_kernel:
        _Open.fd = os.open(path, os.O_RDWR)
        return
    _Open.fd = lib.connection_open(os.fsencode(path), ffi.new("uint32_t *"))
    greeting = ffi.new("struct greeting *")
    assert _Open.fd >= 0, os.strerror(-_Open.fd)
    assert lib.connection_greet(_Open.fd, 0, 0) == 0
    assert lib.connection_await_greeting(_Open.fd, greeting, 0) == 0
    _Open.most = greeting.max_area_size


def _channel():
    if not hasattr(_thread, "channel"):
        if _Open.on_kernel:
            _thread.channel = lib.channel_new(_Open.fd, lib.CHANNEL_DEVICE, 0)
        else:
            fd = lib.connection_new_thread(_Open.fd, 0)
            _thread.channel = lib.channel_new(fd, lib.CHANNEL_GUARDED, _Open.most)
    return _thread.channel


def _address_of(memory):
    return int(ffi.cast("uintptr_t", memory))


def map_area(size):
    reserved = lib.mapping_open(-1, size, False)
    errno = -lib.channel_map(_channel(), reserved, size, 0)
    if not errno:
        _Open.area, _Open.address = ffi.buffer(reserved, size), _address_of(reserved)
    return errno


def peek(address, size):
    start = address - _Open.address
    assert 0 <= start <= len(_Open.area) - size, "that is outside the receive area"
    return _Open.area[start : start + size]


def keep(data):
    """The address of a lasting copy of `data`."""
    _kept.append(ffi.new("char[]", data))
    return _address_of(_kept[-1])


def ioctl(request, argument):
    """Returns the errno, and the argument as the driver left it. None is a null pointer."""
    size = p.payload_size(request)
    memory = ffi.NULL if argument is None else ffi.new("char[]", argument.ljust(size, b"\0"))
    errno = -lib.channel_ioctl(_channel(), request, memory, 0)
    return errno, None if argument is None else ffi.buffer(memory, size)[:]


def is_readable():
    if _Open.on_kernel:
        return bool(select.select([_Open.fd], [], [], 0)[0])
    result = lib.channel_poll(_channel(), time.monotonic())
    if result == -ETIMEDOUT:
        lib.channel_cancel(_channel())
        result = lib.channel_poll(_channel(), 0)
    assert result in (0, -EINTR), result
    return result == 0


def wait_until_readable():
    assert lib.channel_poll(_channel(), 0) == 0


def _encode(command, alive):
    if not isinstance(command, Outgoing):
        return command
    word, handle, code, flags, data, offsets, extra = command
    alive += [ffi.new("char[]", data), ffi.new("char[]", offsets)]
    # A sender cannot choose its identity, nor the target's cookie, so these are nonsense.
    fields = (handle, 0xC00C1E, code, flags, 4242, 4242, len(data), len(offsets))
    packed = p.COMMAND_WITH_TRANSACTION.pack(word, *fields, *map(_address_of, alive[-2:]))
    return packed if extra is None else packed + p.POINTER.pack(extra)


def write_read(commands, room, wait, written=0, read=b""):
    """`written` and `read` resume an exchange: what it had consumed, and what it had read."""
    alive = []
    stream = b"".join([_encode(command, alive) for command in commands])
    output, input = ffi.new("char[]", stream), ffi.new("char[]", read.ljust(room, b"\0"))
    fields = (len(stream), written, _address_of(output), room, len(read), _address_of(input))
    transfer = ffi.new("char[]", _WRITE_READ.pack(*fields))
    if _Open.on_kernel:
        os.set_blocking(_Open.fd, wait)
    pointer = ffi.cast("struct binder_write_read *", transfer)
    errno = -lib.channel_write_read(_channel(), pointer, not wait, 0)
    _, written, _, _, size, _ = _WRITE_READ.unpack_from(ffi.buffer(transfer))
    return Exchange(errno, len(stream) - written, _decode(ffi.buffer(input, size)[:]))


def _decode(stream):
    commands, at = [], 0
    while at < len(stream):
        (word,) = p.UINT32.unpack_from(stream, at)
        body = stream[at + 4 : at + 4 + p.payload_size(word)]
        at += 4 + len(body)
        if len(body) >= p.TRANSACTION_DATA.size:
            commands.append((_NAMES[word], _incoming(body)))
        else:
            commands.append((_NAMES[word], unpack_from(f"<{len(body) // 8}Q", body)))
    return commands


def _incoming(body):
    *header, size, table_size, address, table = p.TRANSACTION_DATA.unpack_from(body)
    offsets = unpack_from(f"<{table_size // 8}Q", peek(table, table_size))
    label = None
    if len(body) > p.TRANSACTION_DATA.size:
        (pointer,) = p.POINTER.unpack_from(body, p.TRANSACTION_DATA.size)
        label = (pointer - _Open.address, ffi.string(ffi.cast("char *", pointer)))
    starts = (address - _Open.address, table - _Open.address)
    return Incoming(*header, peek(address, size), offsets, address, *starts, label)


def is_open(fd):
    try:
        fcntl.fcntl(fd, fcntl.F_GETFD)
    except OSError:
        return False
    return True


def open_files():
    return [fd for fd in map(int, os.listdir("/proc/self/fd")) if is_open(fd)]


def leave_room_for_files(count):
    """Lower the limit on descriptors until only `count` more can be opened."""
    used = set(open_files())
    limit = [fd for fd in range(len(used) + count + 1) if fd not in used][count]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))


def allow_many_files():
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if os.geteuid() == 0 and most < 20000:
        most = 20000
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    return most


def hang_up():
    lib.connection_shut_down(_Open.fd)


def close_a_duplicate():
    os.close(os.dup(_Open.fd))


def fork_a_holder():
    """Fork a child that keeps the driver open until it is killed, and return its pid."""
    pid = os.fork()
    while not pid:
        time.sleep(3600)
    return pid
