"""Processes and threads that speak the bare protocol, one system call at a time.

Nothing waits unless it says so. The test alone decides the order of events, so both drivers must
give the same answers.
"""

from errno import EAGAIN

from libbinder._base import protocol as p
from tests.conformance.drivers import wait_until
from tests.conformance.raw import device
from tests.conformance.raw.wire import (
    ENTER_LOOPER,
    acquire,
    acquire_done,
    call,
    free,
    increfs_done,
    local,
    release,
    remote,
    reply,
)

READ_SIZE = 256


class Thread:
    def __init__(self, process, puppet):
        self.process = process
        self.pid = process.pid
        self.run, self.start, self.result = puppet.run, puppet.start, puppet.result

    def exchange(self, *commands, room=READ_SIZE):
        """One non-blocking BINDER_WRITE_READ, however it ends."""
        return self.run(device.write_read, commands, room, False)

    def write(self, *commands):
        done = self.exchange(*commands, room=0)
        assert (done.errno, done.unwritten) == (0, 0), done

    def talk(self, *commands, room=READ_SIZE):
        """Write all of `commands`, then read whatever is there."""
        done = self.exchange(*commands, room=room)
        assert done.errno == (0 if done.commands else EAGAIN) and not done.unwritten, done
        return done

    def words(self, *commands):
        return self.talk(*commands).words

    def receive(self):
        return self.talk().incoming

    def settle(self, *commands):
        """As `talk`, and acknowledge the counts that the driver asks for."""
        done = self.talk(*commands)
        answers = {"INCREFS": increfs_done, "ACQUIRE": acquire_done}
        self.write(*[answers[name](*body) for name, body in done.commands if name in answers])
        return done

    def start_waiting(self, *commands, room=READ_SIZE):
        """Begin a blocking read, whose Exchange `result` gives."""
        self.start(device.write_read, commands, room, True)

    def go_idle(self, room=READ_SIZE):
        """As `start_waiting` for a looper, and return once the driver counts it as idle."""
        before = self.process.stats()["idle_loopers"]
        self.start_waiting(room=room)
        wait_until(lambda: self.process.stats()["idle_loopers"] > before, "the thread to go idle")

    def is_readable(self):
        return self.run(device.is_readable)

    def try_ioctl(self, request, argument=b""):
        """The errno."""
        return self.run(device.ioctl, request, argument)[0]

    def ioctl(self, request, argument=b""):
        errno, answer = self.run(device.ioctl, request, argument)
        assert errno == 0, errno
        return answer

    def last_error(self):
        """The BR_ code and the errno of BINDER_GET_EXTENDED_ERROR."""
        _, code, errno = p.EXTENDED_ERROR.unpack(self.ioctl(p.BINDER_GET_EXTENDED_ERROR))
        return code, -errno

    def exit(self):
        self.ioctl(p.BINDER_THREAD_EXIT)

    def sibling(self, looper=False):
        return self.process.thread(looper)


class Process:
    def __init__(self, driver, puppet):
        self._driver = driver
        self.puppet = puppet
        self.pid = puppet.pid

    def thread(self, looper=False, fresh=False):
        """Unless it is `fresh`, it has made its first ioctl, which never waits."""
        thread = Thread(self, self.puppet.thread())
        if not fresh:
            thread.write(ENTER_LOOPER * looper)
        return thread

    def stats(self):
        [found] = [entry for entry in self._driver.stats()["processes"] if entry["pid"] == self.pid]
        return found

    def kill(self):
        if self.puppet.status is None:
            self.puppet.kill()
            self._driver.wait_until_gone(self.pid)


class World:
    """The raw processes on one driver. Each method that makes one returns its first thread."""

    def __init__(self, driver, factory):
        self.driver = driver
        self._factory = factory
        self._processes = []
        self._go_between = None

    def process(self, looper=False, area=p.DEFAULT_AREA_SIZE, uid=None):
        process = Process(self.driver, self._factory.fork())
        self._processes.append(process)
        process.puppet.run(device.open_driver, self.driver.path, uid)
        thread = process.thread(looper)
        if area:
            assert thread.run(device.map_area, area) == 0
        return thread

    def manager(self, flags=p.FLAT_BINDER_FLAG_ACCEPTS_FDS, **options):
        """A looper whose object has pointer 0."""
        thread = self.process(looper=True, **options)
        thread.ioctl(p.BINDER_SET_CONTEXT_MGR_EXT, local(0, 0, flags))
        return thread

    def introduce(self, owner, pointer, holder, flags=p.FLAT_BINDER_FLAG_ACCEPTS_FDS):
        """Give `holder` one strong count on an object of `owner`'s, and return the handle.

        It goes through a context manager of the world's own, which keeps nothing.
        """
        manager = self._go_between = self._go_between or self.manager()
        owner.write(call(0, local(pointer, flags=flags)))
        offer = manager.receive()
        [(_, passed)] = offer.objects
        manager.talk(acquire(passed), free(offer), reply())
        owner.write(free(owner.settle().incoming))
        holder.write(call(0))
        manager.talk(free(manager.receive()), reply(remote(passed)), release(passed))
        answer = holder.receive()
        [(_, handle)] = answer.objects
        holder.write(acquire(handle), free(answer))
        return handle

    def close(self):
        for process in self._processes:
            process.puppet.kill()
        for process in self._processes:
            self.driver.wait_until_gone(process.pid)
