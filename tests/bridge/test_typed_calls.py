"""The typed layer's tests of calls. Each call crosses a bridge, and back again to its stub."""

import threading

import pytest

from libbinder import FLAG_ONEWAY, BBinder, ProcessState, get_service
from libbinder._base.protocol import TF_ACCEPT_FDS
from tests.bridge.support import borrow
from tests.support.probe import Remote
from tests.support.waiting import PATIENCE
from tests.typed import support, test_calls

borrow(test_calls, globals())


class Relay(BBinder):
    """Passes each call on, and calls `after` behind a oneway one."""

    def __init__(self, target, after=None):
        self._target, self._after = target, after

    def on_transact(self, code, data, reply, flags):
        if (answer := self._target.transact(code, data, flags & ~TF_ACCEPT_FDS)) is not None:
            reply.append_from(answer)
        if self._after and flags & FLAG_ONEWAY:
            self._after()


@pytest.fixture(scope="module")
def mirror(module_peers):
    script = module_peers.script("""
        from tests.bridge.test_typed_calls import Relay

        class Mirror(Probe):
            def relay_to(self, target):
                return Relay(target)

        add_service("mirror", Mirror())
        serve()
    """)
    yield Remote(get_service("mirror", wait=PATIENCE))
    script.kill()


@pytest.fixture(autouse=True)
def there_and_back(mirror, monkeypatch):
    def way_to(tap):
        # The tests look at a oneway call's effect at once.
        done = threading.Semaphore(0)
        far = mirror.relay_to(Relay(tap, done.release))
        return Relay(far, lambda: done.acquire(timeout=PATIENCE))

    ProcessState.self().start_thread_pool()
    monkeypatch.setattr(support, "way_to", way_to)
