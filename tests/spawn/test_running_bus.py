"""spawn on a bus that runs already: the child, its start and its end."""

import asyncio
import os
import signal
import sys
import threading
import types
from functools import partial
from typing import Protocol

import pytest
import trio

import libbinder
from binderctl._init.keeper import children
from libbinder import spawn
from libbinder._spawn.handover import Handover, IHandover
from tests.spawn.support import IWorker, Worker, pid_of
from tests.support.processes import open_descriptors
from tests.support.waiting import PATIENCE, eventually, in_thread

pytestmark = pytest.mark.usefixtures("module_bus")


def names():
    return [each.name for each in libbinder.default_service_manager().get_service_debug_info()]


@pytest.fixture(autouse=True)
def nothing_is_left(module_bus):
    before = children()
    yield
    assert children() == before
    eventually(names, ["manager"])


def starting_with(expression):
    return spawn(partial(Worker, expression), IWorker)


def test_the_object_is_made_on_the_main_thread_of_a_child(module_bus):
    with starting_with("__import__('threading').current_thread().name") as worker:
        pid = pid_of(worker)
        assert worker.eval("os.getpid(), os.getppid()") == str((pid, os.getpid()))
        assert worker.eval("self.started") == "MainThread"
        assert worker.eval("os.environ['BINDER_SOCKET']") == module_bus.socket
        assert worker.eval("sys.path, sys.argv, os.getcwd()") == str(
            (sys.path, sys.argv, os.getcwd())
        )
        assert worker.ask(Worker(), "os.getpid()") == str(os.getpid())
        assert names() == ["manager"]
    assert not os.path.exists(f"/proc/{pid}")
    with pytest.raises(libbinder.DeadObjectError):
        worker.eval("1")


def test_a_handover_answers_only_to_its_secret(peers):
    Handover("spawn.test", "right", libbinder.as_binder(Worker(), IWorker)).publish()
    stranger = peers.script("""
        from libbinder._spawn.handover import IHandover
        say(default_service_manager().list_services())
        try:
            get_service("spawn.test", IHandover).take("wrong")
        except PermissionError:
            say("refused")
    """)
    assert stranger.finish() == ["['manager']", "refused"]
    assert libbinder.get_service("spawn.test", IHandover).take("right")


def test_an_error_in_the_constructor_is_raised_here_alone(capfd):
    with pytest.raises(ZeroDivisionError) as caught, starting_with("1 / 0"):
        pass
    assert "in __init__" in caught.value.remote_traceback
    assert capfd.readouterr().err.count("ZeroDivisionError") == 0


def test_an_error_in_the_import_is_raised(tmp_path, monkeypatch):
    (tmp_path / "picky.py").write_text(
        f"import os\nif os.getpid() != {os.getpid()}: import absent\nclass Picky: ..."
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ModuleNotFoundError, match="absent"):
        spawn(__import__("picky").Picky, IWorker).__enter__()


def test_an_object_without_the_methods_is_refused():
    with pytest.raises(TypeError, match="has no method eval"), spawn(dict, IWorker):
        pass


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("sys.exit(3)", "exited with status 3"),
        ("os._exit(4)", "exited with status 4"),
        ("os.kill(os.getpid(), 9)", "was killed by SIGKILL"),
        ("os._exit(5) if os.fork() else signal.pause()", "exited with status 5"),
    ],
)
def test_a_child_that_ends_at_its_start(start, message):
    with pytest.raises(RuntimeError, match=message), starting_with(start):
        pass


def test_a_timeout_bounds_the_start():
    with pytest.raises(TimeoutError), libbinder.timeout(0.5), starting_with("signal.pause()"):
        pass


def test_what_no_child_could_find_is_refused_at_once(monkeypatch):
    class Local(Worker): ...

    made = types.ModuleType("made")
    monkeypatch.setitem(sys.modules, "made", made)
    exec("class Made: ...", vars(made))
    unsendable = partial(Worker, threading.Lock())
    for factory in Local, lambda: Worker(), partial(Local), unsendable, made.Made, Worker():
        with pytest.raises(TypeError, match="child"):
            spawn(factory, IWorker)
    with pytest.raises(TypeError, match="not an interface"):
        spawn(Worker, Worker)


def test_a_child_that_died_earlier_is_no_error():
    with spawn(Worker, IWorker) as worker:
        os.kill(pid_of(worker), signal.SIGKILL)
        with pytest.raises(libbinder.DeadObjectError):
            worker.eval("1")


def test_a_child_that_will_not_end_is_killed_with_what_it_started():
    with spawn(Worker, IWorker) as worker:
        sleeper = int(worker.eval("os.spawnlp(os.P_NOWAIT, 'sleep', 'sleep', '1000')"))
        os.kill(pid_of(worker), signal.SIGSTOP)
    eventually(lambda: os.path.exists(f"/proc/{sleeper}/cwd"), False)


def test_a_block_outlives_its_thread_and_keeps_no_descriptor():
    names()
    before, block = open_descriptors(os.getpid()), spawn(Worker, IWorker)
    threads = threading.active_count()
    worker = in_thread(block.__enter__).result(PATIENCE)
    eventually(lambda: threading.active_count() <= threads)
    assert worker.eval("1 + 1") == "2"
    block.__exit__(None, None, None)
    eventually(lambda: open_descriptors(os.getpid()) <= before)


@libbinder.interface("test.IWhere")
class IWhere(Protocol):
    def where(self) -> str: ...


class OnAsyncio:
    def __init__(self):
        self.loop = asyncio.get_running_loop()

    async def where(self):
        assert asyncio.get_running_loop() is self.loop
        return f"asyncio {threading.current_thread().name}"


class OnTrio:
    def __init__(self):
        self.token = trio.lowlevel.current_trio_token()

    async def where(self):
        assert trio.lowlevel.current_trio_token() is self.token
        return f"trio {threading.current_thread().name}"


class OnItsModulesLoop:
    async def where(self):
        return f"{__import__('sniffio').current_async_library()} {threading.current_thread().name}"


class WithAGenerator(OnAsyncio):
    def where(self):
        return "asyncio MainThread"

    async def lines(self):
        yield ""


def annotated() -> OnAsyncio:
    return OnAsyncio()


def unannotated():
    return OnItsModulesLoop()


@pytest.mark.parametrize(
    ("factory", "loop"),
    [
        (OnAsyncio, "asyncio"),
        (OnTrio, "trio"),
        (OnItsModulesLoop, "trio"),
        (WithAGenerator, "asyncio"),
        (annotated, "asyncio"),
        (unannotated, "trio"),
    ],
)
def test_async_methods_are_served_on_a_loop(factory, loop, capfd):
    with spawn(factory, IWhere) as child:
        assert child.where() == f"{loop} MainThread"
    assert "Traceback" not in capfd.readouterr().err
