"""After gevent's monkey-patching, a thread that waits for a call lets other greenlets run."""

import http.client
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from textwrap import dedent

import pytest

import libbinder
from tests.support.processes import PROJECT, row_of
from tests.support.waiting import PATIENCE, eventually
from tests.typed.worker import IWorker, start

PATCH = "from gevent import monkey; monkey.patch_all(); import gevent, gevent.event\n"
INTERFACE = "from tests.typed.worker import *\n"


@pytest.fixture(params=["patched first", "imported first"])
def green(request, peers, tmp_path):
    """Runs a program under gevent, which has `worker`."""
    _, service = start(peers)

    def run(source):
        # trio must load before gevent takes `select.epoll` away.
        first = ["import trio\n", PATCH, INTERFACE]
        if request.param == "imported first":
            first = [INTERFACE, PATCH]
        lookup = f"worker = libbinder.get_service('worker.{service.pid}', IWorker)\n"
        (path := tmp_path / "green.py").write_text("".join([*first, lookup, dedent(source)]))
        return peers.program(path), service

    return run


def test_other_greenlets_run_while_one_waits(green):
    script, _ = green(
        """
        waiting = [gevent.spawn(worker.wait_to_the_end, True) for _ in range(50)]
        gevent.sleep(0)
        for _ in waiting:
            worker.cue()
        say(len(gevent.joinall(waiting, raise_error=True)))
        """
    )
    assert script.finish() == ["50"]


def test_callbacks_streams_and_deaths(green):
    script, service = green(
        """
        event = gevent.event.Event()
        say(worker.apply(lambda times, text: gevent.sleep(0.01) or text * times))
        say(worker.total(gevent.sleep(0) or number for number in range(3000)))
        say(len(list(worker.count(3000, 300))))
        binder = libbinder.as_binder(worker)
        binder.link_to_death(lambda _: event.set())
        say("linked")
        say(event.wait())
        """
    )
    assert [script.line() for _ in range(4)] == ["abab", str(sum(range(3000))), "3000", "linked"]
    service.kill()
    assert script.finish() == ["True"]


@pytest.mark.parametrize(
    "give_up",
    [
        "with gevent.Timeout(0.5, False): worker.wait(True)",
        "with suppress(TimeoutError), libbinder.timeout(0.5): worker.wait(True)",
        "job = gevent.spawn(worker.wait, True); job.join(0.5); job.kill()",
    ],
)
def test_giving_up(green, give_up):
    script, service = green(
        f"""
        from contextlib import suppress
        {give_up}
        say(worker.adder(1)(2))
        gevent.socket.wait_read(0)
        """
    )
    assert (script.line(), service.line(), service.line()) == ("3", "started", "cancelled")


def test_stream_that_is_dropped_after_a_timeout_goes_at_once(green):
    script, _ = green(
        """
        import gc, weakref
        from contextlib import suppress
        gc.disable()
        stream = worker.on_cue(False)
        next(stream)
        with suppress(TimeoutError), libbinder.timeout(0.05):
            next(stream)
        held = weakref.ref(stream)
        del stream
        say(held() is None)
        """
    )
    assert script.finish() == ["True"]


def test_serving(green):
    script, _ = green(
        """
        libbinder.add_service("green", Worker(None))
        say("serving")
        libbinder.serve()
        """
    )
    assert script.line() == "serving"
    served = libbinder.get_service("green", IWorker)
    with ThreadPoolExecutor() as pool, libbinder.timeout(PATIENCE):
        stream = served.on_cue(False)
        waiting = pool.submit(lambda: [next(stream), next(stream)])
        served.cue()
        assert waiting.result(PATIENCE)[1] == 1
        with pytest.raises(TimeoutError), libbinder.timeout(0.5):
            served.poll(True)
        assert [script.line(), script.line()] == ["started", "cancelled"]
    script.process.terminate()
    script.finish()


def test_greenlets_that_end_leave_nothing_behind(green, module_bus):
    script, _ = green(
        """
        for _ in range(300):
            gevent.spawn(worker.adder, 1).get()
        libbinder.IPCThreadState.self().flush_commands()
        say("done")
        gevent.socket.wait_read(0)
        """
    )
    assert script.line() == "done"
    eventually(lambda: row_of(module_bus, script.pid)["threads"] < 10)
    eventually(lambda: row_of(module_bus, script.pid)["buffers"] < 10)


def test_patching_after_the_first_call_is_reported_and_hangs_nothing(peers):
    _, service = start(peers)
    script = peers.script(
        f"""
        from tests.typed.worker import IWorker
        worker = get_service("worker.{service.pid}", IWorker)
        {PATCH}
        say(worker.apply(lambda times, text: text * times))
        """
    )
    assert (script.line(), script.process.wait(PATIENCE)) == ("abab", 0)
    assert "must patch before the first call" in script.log()


@pytest.mark.parametrize("options", [[], ["--preload"]], ids=["plain", "preloaded"])
def test_under_gunicorn(peers, module_bus, tmp_path, options):
    _, service = start(peers)
    (tmp_path / "app.py").write_text(
        dedent(
            f"""
            from collections.abc import Callable
            from typing import Protocol

            import libbinder

            @libbinder.interface("t.IWorker")
            class IWorker(Protocol):
                @libbinder.transaction_code(5)
                def cue(self) -> None: ...
                @libbinder.transaction_code(11)
                def apply(self, function: Callable[[int, str], str]) -> str: ...
                @libbinder.transaction_code(17)
                def wait_to_the_end(self, forever: bool) -> None: ...

            def app(environ, start_response):
                worker = libbinder.get_service("worker.{service.pid}", IWorker)
                worker.cue() if environ["PATH_INFO"] == "/cue" else worker.wait_to_the_end(True)
                start_response("200 OK", [])
                return [worker.apply(lambda times, text: text * times).encode()]
            """
        )
    )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = ["-k", "gevent", "-b", f"fd://{listener.fileno()}", "--no-control-socket"]
        server = module_bus.spawn(
            [sys.executable, "-m", "gunicorn", *command, *options, "app:app"],
            cwd=tmp_path,
            env={**module_bus.env, "PYTHONPATH": str(PROJECT)},
            pass_fds=[listener.fileno()],
            stderr=subprocess.PIPE,
        )
        address = listener.getsockname()
    waiting, cueing = (http.client.HTTPConnection(*address, timeout=PATIENCE) for _ in range(2))
    try:
        waiting.request("GET", "/wait")
        assert service.line() == "started"
        cueing.request("GET", "/cue")
        assert [each.getresponse().read() for each in (cueing, waiting)] == [b"abab"] * 2
    finally:
        waiting.close()
        cueing.close()
        server.terminate()
    assert b"Traceback" not in server.communicate(timeout=PATIENCE)[1]
