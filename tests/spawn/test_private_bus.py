"""spawn where no bus runs, and what is left when its parent ends."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest

import libbinder
from libbinder import DriverUnavailableError, spawn
from libbinder.testing import private_bus
from tests.spawn.support import IWorker, Worker, pid_of
from tests.support.waiting import PATIENCE, eventually, in_thread

BUS = "os.environ['BINDER_SOCKET']"


def test_overlapping_blocks_share_a_bus_that_ends_with_the_last(no_bus):
    with ExitStack() as one, ExitStack() as other:
        starts = [in_thread(each.enter_context, spawn(Worker, IWorker)) for each in (one, other)]
        first, second = (start.result(PATIENCE) for start in starts)
        assert first.ask(second, "os.getpid()") == str(pid_of(second))
        assert not (no_bus.temporary / "binder").exists()
        os.kill(pid_of(first), signal.SIGKILL)
        one.close()
        with spawn(Worker, IWorker) as third:
            assert third.ask(second, BUS) == third.eval(BUS) == os.environ["BINDER_SOCKET"]
        assert second.eval("1") == "1"
    assert no_bus.processes() == []
    with pytest.raises(DriverUnavailableError):
        libbinder.default_service_manager()
    with spawn(Worker, IWorker) as later:
        assert later.ask(Worker(), "2") == "2"


def test_a_failed_start_ends_the_bus(no_bus):
    with pytest.raises(TimeoutError), libbinder.timeout(0), spawn(Worker, IWorker):
        pass
    with pytest.raises(TypeError), spawn(dict, IWorker):
        pass
    assert no_bus.processes() == []


def test_a_server_that_cannot_start_is_quoted(home):
    (home.folder / "broken").mkdir()
    (home.folder / "broken/trio.py").write_text("raise SystemExit('no trio today')")
    home.env["PYTHONPATH"] = str(home.folder / "broken")
    parent = home.script("libbinder.spawn(Eval, IEval).__enter__()")
    assert parent.process.wait(PATIENCE) == 1
    assert "binderd exited with status 1 at its start\nno trio today" in parent.log()


def test_a_named_bus_that_is_absent_is_an_error(no_bus):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BINDER_SOCKET", str(no_bus.folder / "absent"))
        with pytest.raises(DriverUnavailableError, match="absent"), spawn(Worker, IWorker):
            pass


def test_the_users_default_bus_is_used_if_it_runs(home):
    with private_bus() as bus:
        link = home.temporary / "binder"
        link.symlink_to(os.path.dirname(bus.socket))
        parent = home.script(f"""
            with libbinder.spawn(Eval, IEval) as child:
                print(child.eval({BUS!r}), os.environ.get("BINDER_SOCKET"))
        """)
        assert parent.finish() == [f"{link}/socket None"]
        link.unlink()


def test_a_bus_without_a_manager_is_an_error(binder_bus, monkeypatch):
    monkeypatch.setattr("libbinder._services.client.PATIENCE_SECONDS", 0.1)
    binder_bus.servicemanager.kill()
    binder_bus.servicemanager.wait()
    with pytest.raises(libbinder.DeadObjectError, match="has no servicemanager"):
        spawn(Worker, IWorker).__enter__()


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")
def test_a_policy_that_forbids_the_name_is_an_error(home):
    (policy := home.folder / "policy.toml").touch()
    with private_bus(shared=True, servicemanager_args=["--policy", policy]) as bus:
        home.env |= {"BINDER_SOCKET": bus.socket, "PYTHONPATH": os.pathsep.join(sys.path)}
        parent = home.script("""
            def as_another_user():
                from tests.policy.users import become
                become(61001)
                return Eval()

            try:
                libbinder.spawn(as_another_user, IEval).__enter__()
            except PermissionError as error:
                print(error)
        """)
        assert "the policy does not let uid 61001 add spawn." in parent.finish()[0]


@pytest.mark.parametrize("has_pidfd", [True, False])
def test_a_killed_parent_leaves_nothing(home, has_pidfd):
    parent = home.script(f"""
        from libbinder._launch import group
        if not {has_pidfd}:
            group.pidfd_open = lambda pid: os.open("/absent", 0)

        class Nesting(Eval):
            def __init__(self):
                self.inner = libbinder.spawn(Eval, IEval).__enter__()

        with libbinder.spawn(Nesting, IEval) as child:
            if not (fork := ctypes.PyDLL(None).fork()):
                ctypes.PyDLL(None).pause()
            print(fork, flush=True)
            child.eval("os.write(1, b'stuck\\\\n'), ctypes.PyDLL(None).pause()")
    """)
    fork = int(parent.line())
    try:
        assert parent.line() == "stuck"
        parent.kill()
        eventually(lambda: os.listdir(home.temporary), [])
        eventually(home.processes, [fork])
    finally:
        os.kill(fork, signal.SIGKILL)


def test_a_fork_that_leaves_the_block_ends_nothing(home):
    parent = home.script("""
        with libbinder.spawn(Eval, IEval) as child:
            if not os.fork():
                sys.exit()
            os.wait()
            print(child.eval("1"))
    """)
    assert parent.process.communicate(timeout=PATIENCE)[0] == b"1\n"


def test_ctrl_c_is_for_the_parent_alone(home):
    parent = home.script("""
        with libbinder.spawn(Eval, IEval) as child:
            try:
                child.eval("print('busy', flush=True), time.sleep(1000)")
            finally:
                print(child.eval("'still here'"), flush=True)
    """)
    assert parent.line() == "busy"
    os.killpg(parent.pid, signal.SIGINT)
    assert parent.line() == "still here"
    assert parent.process.wait(PATIENCE) == -signal.SIGINT
    assert parent.log().count("Traceback") == 1


def test_ctrl_c_ends_the_start(home):
    parent = home.script("""
        def slow():
            print("starting", flush=True)
            time.sleep(1000)

        try:
            libbinder.spawn(slow, IEval).__enter__()
        except KeyboardInterrupt:
            print(os.listdir(os.environ["TMPDIR"]))
    """)
    assert parent.line() == "starting"
    os.killpg(parent.pid, signal.SIGINT)
    assert parent.finish() == ["[]"]


def test_importing_libbinder_loads_none_of_it():
    heavy = {"subprocess", "tempfile", "pickle", "libbinder._spawn.parent"}
    program = f"""if True:
        import sys
        before = set(sys.modules)
        import libbinder
        print({heavy} & set(sys.modules) - before)
    """
    assert subprocess.check_output([sys.executable, "-c", program], timeout=PATIENCE) == b"set()\n"


def test_parent_that_gevent_has_patched(no_bus):
    script = no_bus.script(
        """
        if __name__ == "__main__":
            from gevent import monkey; monkey.patch_all()
            with libbinder.spawn(Eval, IEval) as child:
                print(child.eval("time.sleep(0.1) or 1 + 2"))
        """
    )
    assert (script.finish(), script.log()) == (["3"], "")
