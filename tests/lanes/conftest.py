import pytest

from libbinder.testing import private_bus
from tests.support.probe import Remote
from tests.support.processes import Peers, wait_for_pool

_SERVICE = """
    class Service(Probe):
        def with_kept(self, method, *arguments):
            '''A lane carries no objects, so this stands in for passing the one that was kept.'''
            return getattr(self, method)(self.kept[0], *arguments)

        def relay_to_kept(self, method, *arguments):
            return Remote(self.kept[0]).relay(self.kept[1], method, *arguments)

        def count_up(self, sender, number):
            assert not self.inside, "two oneway calls ran at once"
            self.inside = True
            self.counted.setdefault(sender, []).append(number)
            self.inside = False

        def progress(self, sender):
            numbers = list(self.counted.get(sender, ()))
            return [len(numbers), numbers == list(range(len(numbers)))]

        def callers(self):
            return [uid for _, uid in self.kept]

        def add_caller(self, _=None):
            self.kept.append(list(libbinder.caller()))

        def note_caller(self):
            self.kept = [list(libbinder.caller())]

        def become_self(self):
            IPCThreadState.self().clear_calling_identity()

        counted, inside = {}, False

    ProcessState.self().set_thread_pool_max_thread_count(int(sys.argv[2]))
    libbinder.add_service(sys.argv[1], Service())
    libbinder.serve()
"""


@pytest.fixture
def bus():
    """Never strict, whatever the command line says: these tests are about what that turns off."""
    with private_bus() as started:
        yield started


@pytest.fixture
def peers(bus, tmp_path):
    with Peers(bus, tmp_path) as started:
        yield started


@pytest.fixture
def start_service(bus, peers):
    def start(name="service", max_threads=15):
        script = peers.script(_SERVICE, name, max_threads)
        wait_for_pool(bus, script.pid)
        service = Remote(bus.wait_for_service(name))
        service.pid, service.kill, service.log = script.pid, script.kill, script.log
        return service

    return start


@pytest.fixture
def service(start_service):
    return start_service()
