"""The driver's rules with no sockets: a test plays every process, and binderd's server too."""

import mmap
import weakref
from typing import NamedTuple

from binderd import _driver as rules
from binderd._driver import ioctls, lanes
from binderd._driver.lane_memory import LaneParts
from binderd._driver.quota import Limits
from libbinder._base import protocol as p
from tests.driver.wires import Wires

AREA_ADDRESS = 0x7F0000000000
COOKIE_OFFSET = 0x1000
# A descriptor's number in its receiver is its sender's, plus this.
FILE_OFFSET = 1000
_NAMES = {code: name[3:] for name, code in vars(p).items() if name.startswith("BR_")}


class File:
    """Stands in for a descriptor that binderd holds. It is open for as long as it exists."""

    def __init__(self, number):
        self.number = number

    def close(self):
        pass


class Flat(NamedTuple):
    """A flat_binder_object."""

    kind: int
    value: int
    cookie: int = 0
    flags: int = p.FLAT_BINDER_FLAG_ACCEPTS_FDS


def own(pointer, strong=True):
    kind = p.BINDER_TYPE_BINDER if strong else p.BINDER_TYPE_WEAK_BINDER
    return Flat(kind, pointer, pointer + COOKIE_OFFSET)


def handle(number, strong=True):
    return Flat(p.BINDER_TYPE_HANDLE if strong else p.BINDER_TYPE_WEAK_HANDLE, number)


def descriptor(number):
    return Flat(p.BINDER_TYPE_FD, number)


def command(code, *arguments):
    layouts = {4: p.UINT32, 8: p.POINTER, 12: p.HANDLE_COOKIE, 16: p.PTR_COOKIE}
    if code == p.BC_OPEN_LANE:
        layouts[8] = p.COMMAND_WITH_HANDLE
    body = layouts[p.payload_size(code)].pack(*arguments) if arguments else b""
    return p.UINT32.pack(code) + body


class Parcel(NamedTuple):
    """What a BR_TRANSACTION or a reply delivers."""

    target: int
    cookie: int
    code: int
    flags: int
    pid: int
    uid: int
    address: int
    data: bytes
    objects: list
    # For each object, if the receiver uses lanes: its owner's id, its name and a ticket.
    ways: list


class Event(NamedTuple):
    name: str
    value: object = None


class Stage:
    def __init__(self, user_limits=(), **process_limits):
        limits = Limits.default()
        limits.process.update(process_limits)
        limits.user.update(user_limits)
        self.driver = rules.Driver(strict=True, limits=limits)
        self.open_files = weakref.WeakSet()
        self._last_pid = 100
        # A lane has four descriptors, numbered from here. `wires` has it by its page's.
        self.next_lane_file = 1_000_000
        self.wires = {}

    def allow_overflow(self):
        self.driver.strict = False
        self.driver.new_sealed_memory = lambda size: (memoryview(mmap.mmap(-1, size)), File(0))

    def allow_lanes(self):
        """For the processes that come after this."""
        self.driver.strict = False
        self.driver.new_lane_parts = self._new_lane_parts

    def wires_of(self, grant):
        """The lane that a BR_LANE's parcel brings."""
        wires = self.wires[grant.objects[1].value - FILE_OFFSET]
        (lane_id,) = p.POINTER.unpack_from(grant.data)
        assert wires.id in (None, lane_id)
        wires.id = lane_id
        return wires

    def _new_lane_parts(self):
        files = [File(self.next_lane_file + number) for number in range(4)]
        self.next_lane_file += len(files)
        self.open_files.update(files)
        callers, page, sheet, services = files
        wires = self.wires[page.number] = Wires()
        memory = wires.page_bytes, wires.sheet.toreadonly()
        return LaneParts((callers, page, sheet), (services, page), *memory, wires.stop)

    def process(self, uid=1000, area=65536, extensions=True):
        """The first thread of a new process."""
        self._last_pid += 1
        process = rules.open_process(self.driver, self._last_pid, uid, extensions=extensions)
        if extensions and self.driver.new_lane_parts:
            lanes.enrol(process, may_serve=True)
        ioctls.map_area(process, area, AREA_ADDRESS, lambda size: memoryview(bytearray(size)))
        return Thread(self, process)

    def mesh(self, count, area=65536):
        """Loopers of processes that all hold each other's object 8, as `thread.handles[other]`."""
        manager, *others = threads = [self.process(area=area).loop() for _ in range(count)]
        flat = p.FLAT_OBJECT.pack(p.BINDER_TYPE_BINDER, p.FLAT_BINDER_FLAG_ACCEPTS_FDS, 0, 0)
        ioctls.ioctl(manager.thread, p.BINDER_SET_CONTEXT_MGR_EXT, flat)
        for other in others:
            other.call(0, own(8), oneway=True)
            manager.handles[other] = manager.keep(manager.receive())[0]
        for other in others:
            rest = [thread for thread in threads if thread is not other]
            objects = [own(8), *(handle(manager.handles[thread]) for thread in rest[1:])]
            manager.call(manager.handles[other], *objects, oneway=True)
            other.read_all()
            other.handles.update(zip(rest, other.keep(other.last), strict=True))
        manager.read_all()
        return threads

    def resume_woken(self):
        while self.driver.woken:
            thread = self.driver.woken.popleft()
            if thread.alive:
                thread.port.resume()


class Thread:
    def __init__(self, stage, process, handles=None):
        self.stage, self.process = stage, process
        self.thread = rules.open_thread(process, self)
        self.thread.fresh = False
        self.handles = {} if handles is None else handles
        # What it read when it was woken, and the last parcel that it read.
        self.woken_with = []
        self.last = None
        self.out_of_descriptors = False
        self.is_reading = False
        # How often it was woken while it had asked for nothing.
        self.knocks = 0

    def sibling(self):
        return Thread(self.stage, self.process, self.handles)

    def loop(self):
        self.do(p.BC_ENTER_LOOPER)
        return self

    def serve_lanes(self):
        """Makes it a looper that can serve lanes. Gives the thread that hears the knocks."""
        self.loop().do(p.BC_WATCH_LANES)
        door = self.sibling()
        door.do(p.BC_HEAR_KNOCKS)
        return door

    def ask_for_lane(self, target, flags=0):
        """The lane's wires, or None if this end is refused."""
        self.do(p.BC_OPEN_LANE, self.handles.get(target, target), flags)
        self.do(p.BC_MARK, 0)
        return self.stage.wires_of(self.last) if "LANE" in self.read_all() else None

    def open_lane(self, server, flags=0):
        """The wires of a lane that both ends have taken."""
        wires = self.ask_for_lane(server, flags)
        self.free()
        assert server.read() == ["LANE"] and self.stage.wires_of(server.last) is wires
        server.free()
        return wires

    def exit(self):
        rules.exit_thread(self.thread)
        self.stage.resume_woken()

    def die(self):
        rules.close_process(self.process)
        self.stage.resume_woken()

    def write(self, stream, payload=None):
        """Gives the bytes consumed and the errno."""
        self.stop_reading()
        result = rules.write(self.thread, stream, payload)
        del payload
        self.stage.resume_woken()
        return result

    def do(self, code, *arguments):
        """One command, which must be accepted."""
        stream = command(code, *arguments)
        assert self.write(stream) == (len(stream), 0)

    def call(self, target, *objects, oneway=False, flags=p.TF_ACCEPT_FDS, **options):
        target = self.handles.get(target, target)
        self.send(p.BC_TRANSACTION, target, objects, flags=flags | oneway, **options)

    def reply(self, *objects, **options):
        self.send(p.BC_REPLY, 0, objects, **options)

    def send(
        self,
        word,
        target,
        objects,
        *,
        data=b"",
        code=1,
        flags=0,
        tag=0,
        offsets=None,
        deadline=None,
    ):
        body = b"".join(p.FLAT_OBJECT.pack(o.kind, o.flags, o.value, o.cookie) for o in objects)
        offsets = range(0, len(body), p.FLAT_OBJECT.size) if offsets is None else offsets
        body += data
        table = b"".join(map(p.POINTER.pack, offsets))
        # The sender's claims about itself are lies, which the driver must not pass on.
        fields = target, tag, code, flags, 1, 0, len(body), len(table), 0, 0
        stream = p.COMMAND_WITH_TRANSACTION.pack(word, *fields)
        if deadline is not None:
            stream = p.OWN_TRANSACTION.pack(word, *fields[:4], deadline, *fields[6:])
        memory = body + bytes(-len(body) % 8) + table
        assert self.write(stream, rules.Payload(memory, self._files(objects))) == (len(stream), 0)

    def _files(self, objects):
        files = {o.value: File(o.value) for o in objects if o.kind == p.BINDER_TYPE_FD}
        self.stage.open_files.update(files.values())
        return files

    def wait(self):
        """A blocking read. What it brings, now or later, goes to `on_read`."""
        events = self._read(4096)
        self.is_reading = events is None
        if events is None:
            rules.start_waiting(self.thread)
        else:
            self.on_read(events)
        self.stage.resume_woken()

    def stop_reading(self):
        self.is_reading = False
        rules.stop_waiting(self.thread)

    def resume(self):
        if self.is_reading:
            self.wait()
        else:
            self.knocks += 1

    def on_read(self, events):
        self.woken_with += [event.name for event in events]

    def install(self, files):
        return [] if self.out_of_descriptors else [file.number + FILE_OFFSET for file in files]

    def events(self, room=4096):
        """One read that does not wait."""
        self.stop_reading()
        events = self._read(room) or []
        self.stage.resume_woken()
        return events

    def read(self, room=4096):
        return [event.name for event in self.events(room)]

    def read_all(self):
        """Read until there is no more, acknowledging counts as a real process would."""
        names = []
        while events := self.events():
            for name, value in events:
                names.append(name)
                if name in ("INCREFS", "ACQUIRE"):
                    self.do(getattr(p, f"BC_{name}_DONE"), *value)
        return names

    def receive(self):
        """The next call or reply."""
        assert self.read()[-1] in ("TRANSACTION", "REPLY", "DETACHED_REPLY")
        return self.last

    def free(self, parcel=None):
        self.do(p.BC_FREE_BUFFER, (parcel or self.last).address)

    def keep(self, parcel):
        """Free a parcel, and give the handles that it brought."""
        numbers = [found.value for found in parcel.objects]
        for number in numbers:
            self.do(p.BC_ACQUIRE, number)
        self.free(parcel)
        return numbers

    def call_state(self, tag=0, tid=0, depth=0):
        """A call's deadline, and whether it is given up."""
        question = p.CALL_STATE.pack(tag, tid, depth, 0.0, 0)
        return p.CALL_STATE.unpack(ioctls.ioctl(self.thread, p.BINDERD_GET_CALL, question))[3:]

    def notices(self):
        """The keys of the BR_GIVEN_UPs that its process has yet to read."""
        queued = [work for work in self.process.todo if isinstance(work, bytes)]
        words = list(map(p.COMMAND_WITH_POINTER.unpack, queued))
        assert all(word == p.BR_GIVEN_UP for word, _ in words)
        return [key for _, key in words]

    def reason(self):
        return self.thread.failure.reason

    def _read(self, room):
        while (stream := rules.read(self.thread, room)) is rules.NEEDS_FILES:
            rules.files_installed(
                self.thread, self.install(rules.files_to_install(self.thread, 253))
            )
        if stream is None:
            return None
        assert len(stream) <= room
        events, at = [], 0
        while at < len(stream):
            (word,) = p.UINT32.unpack_from(stream, at)
            body = stream[at + 4 : (at := at + 4 + p.payload_size(word))]
            if word != p.BR_NOOP:
                events.append(Event(_NAMES[word], self._decode(word, body)))
        return events

    def _decode(self, word, body):
        if word == p.BR_DETACHED_FAILURE:
            return p.POINTER.unpack_from(body)[0], _NAMES[p.UINT32.unpack_from(body, 8)[0]]
        if len(body) < p.TRANSACTION_DATA.size:
            return tuple(memoryview(body).cast("Q")) if body else None
        *fields, size, table_size, address, table = p.TRANSACTION_DATA.unpack_from(body)
        area = self.process.area if address < p.OVERFLOW_BASE else self.process.overflow
        data = bytes(area.memory[address - area.address :][:size])
        offsets = area.memory[table - area.address :][:table_size].cast("Q")
        flats = [p.FLAT_OBJECT.unpack_from(data, offset) for offset in offsets]
        objects = [Flat(kind, value, cookie, flags) for kind, flags, value, cookie in flats]
        after = area.memory[table + table_size - area.address :]
        ways = after[: len(objects) * p.WAY.size] if self.process.id else b""
        self.last = Parcel(*fields, address, data, objects, list(p.WAY.iter_unpack(ways)))
        return self.last
