"""fork and multiprocessing."""

import os
import signal
import threading

import pytest

from tests.support.probe import Remote
from tests.support.processes import row_of
from tests.support.waiting import PATIENCE, eventually

# Python 3.12 and later warn of exactly what is being tested.
QUIET = "import warnings; warnings.simplefilter('ignore', DeprecationWarning)"


def test_a_child_connects_afresh_while_its_parents_threads_are_in_calls(peers, probe):
    script = peers.script(
        f"""
        {QUIET}
        probe, done, failures = service(sys.argv[1]), False, []

        def keep_calling():
            while not done:
                if probe.relay(Probe(), "echo", [os.getpid(), probe.make()])[0] != os.getpid():
                    failures.append("a wrong reply")

        threads = [threading.Thread(target=keep_calling) for _ in range(3)]
        for thread in threads:
            thread.start()
        ProcessState.self().start_thread_pool()
        for _ in range(15):
            if not (child := os.fork()):
                try:
                    probe.echo(1)
                except DeadObjectError as error:
                    clear = "a forked child cannot use it" in str(error)
                del probe
                gc.collect()
                os._exit(not (clear and service(sys.argv[1]).caller()[0] == os.getpid()))
            failures += filter(None, os.waitpid(child, 0)[1:])
        done = True
        for thread in threads:
            thread.join()
        say(failures, probe.echo("undisturbed"))
        """,
        probe.name,
    )
    assert script.finish() == ["[] undisturbed"]


def test_a_child_that_exits_normally_releases_nothing_of_its_parents(peers, probe):
    script = peers.script(
        f"""
        {QUIET}
        maker = Remote(service(sys.argv[1]).make())
        made = Remote(maker.make())
        if not os.fork():
            sys.exit()
        say(os.wait()[1], made.echo(1), maker.made_and_alive())
        """,
        probe.name,
    )
    assert script.finish() == ["0 1 1"]


def test_a_handler_may_fork(peers):
    peers.script(
        f"""
        {QUIET}
        class Forker(Probe):
            def fork(self):
                if not (child := os.fork()):
                    os._exit(service("forker").echo(7))
                return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

        add_service("forker", Forker())
        serve()
        """
    )
    assert Remote(peers.bus.wait_for_service("forker")).fork() == 7


# The second runs none of Python's fork hooks, so that child keeps the sockets open.
@pytest.mark.parametrize("fork", ["os.fork", "__import__('ctypes').PyDLL(None).fork"])
def test_a_child_cannot_hide_its_parents_death(peers, fork):
    parent = peers.script(
        f"""
        {QUIET}
        add_service(f"parent.{{os.getpid()}}", Probe())
        if child := {fork}():
            say(child)
        os.read(0, 1)
        """
    )
    child, told = int(parent.line()), threading.Event()
    service = peers.bus.wait_for_service(f"parent.{parent.pid}")
    service.link_to_death(lambda _: told.set())
    parent.kill()
    assert told.wait(PATIENCE)
    eventually(lambda: row_of(peers.bus, parent.pid), None)
    os.kill(child, signal.SIGKILL)


@pytest.mark.parametrize("method", ["fork", "forkserver", "spawn"])
def test_multiprocessing(peers, probe, method):
    script = peers.script(
        f"""
        {QUIET}
        import multiprocessing

        def ask(name):
            return service(name).relay(Probe(), "where")[0] == os.getpid()

        if __name__ == "__main__":
            probe = service(sys.argv[1])
            ProcessState.self().start_thread_pool()
            with multiprocessing.get_context(sys.argv[2]).Pool(2) as pool:
                say(pool.map(ask, [sys.argv[1]] * 4), probe.echo("still"))
                try:
                    pool.apply(print, [probe.binder])
                except TypeError as error:
                    say(error)
        """,
        probe.name,
        method,
    )
    assert script.finish() == [
        "[True, True, True, True] still",
        "a proxy cannot be pickled: pass it in a Binder call",
    ]


def test_a_process_that_only_calls_has_no_thread_and_forks_with_no_warning(peers, probe):
    script = peers.script(
        f"""
        import asyncio, warnings
        from libbinder._core.awaiting import transact_async
        from tests.support.probe import request
        warnings.simplefilter("error")
        remote = service({probe.name!r})

        async def main():
            for _ in range(20):
                await transact_async(remote.binder, 1, request("make"))

        for _ in range(20):
            Remote(remote.make()).echo(sys.stdin)
            remote.oneway.echo(1)
        asyncio.run(main())
        say(len(os.listdir("/proc/self/task")))
        remote.echo(bytes(500_000))
        if os.fork() == 0:
            os._exit(0)
        """
    )
    assert script.finish() == ["1"]


def test_a_child_outlives_the_garbage_of_a_bus_that_its_parent_left(peers):
    script = peers.script("""
        from libbinder._core.process import leave_bus
        gc.disable()
        default_service_manager().list_services()
        leave_bus()
        while len(os.listdir("/proc/self/task")) > 1:
            time.sleep(0.01)
        if not (child := os.fork()):
            default_service_manager().list_services()  # Its area may lie where the old one did.
            gc.collect()
            os._exit("manager" not in default_service_manager().list_services())
        say(os.waitpid(child, 0)[1])
    """)
    assert script.finish() == ["0"]
