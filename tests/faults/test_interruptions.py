"""Ctrl-C, signal handlers and finalizers in mid-call; threads that end; interpreter exit."""

import os
import signal

import pytest

from tests.support.probe import Remote
from tests.support.processes import Gate, no_leak, open_descriptors, row_of, stopped, thread_states
from tests.support.waiting import eventually


def interrupt(script):
    eventually(lambda: thread_states(script.pid), {"S"})
    os.kill(script.pid, signal.SIGINT)


@pytest.mark.parametrize(
    "wait",
    [
        "probe.hold(probe.echo_kept()[0])",
        "probe.relay(Probe(), 'hold', probe.echo_kept()[0])",
        "serve()",
        "IPCThreadState.self().join_thread_pool()",
        "default_service_manager().wait_for_service('never')",
    ],
)
def test_ctrl_c_ends_a_wait_and_the_program_can_go_on(peers, probe, wait):
    target = Remote(probe.make())
    probe.register("gatekeeper", target)
    with Gate() as gate:
        target.keep(gate)
        script = peers.script(
            f"""
            probe = service("gatekeeper")
            try:
                say("waiting")
                {wait}
            except KeyboardInterrupt:
                say(probe.echo("interrupted"))
            """
        )
        assert script.line() == "waiting"
        if "hold" in wait:
            gate.wait_for_arrival()
        interrupt(script)
        assert script.finish() == ["interrupted"]


@pytest.mark.parametrize("first", ["", "service('manager')"])
def test_ctrl_c_works_while_binderd_is_stopped(peers, first):
    script = peers.script(
        f"""
        {first}
        say("ready"), input()
        try:
            say("waiting")
            service("manager")
        except KeyboardInterrupt:
            say("interrupted")
        """
    )
    assert script.line() == "ready"
    with stopped(peers.bus.binderd.pid):
        script.go_on()
        assert script.line() == "waiting"
        interrupt(script)
        assert script.finish() == ["interrupted"]


def test_sigterm_ends_serve(peers):
    service = peers.probe()
    service.process.terminate()
    assert (service.process.wait(), service.log()) == (0, "")


# Each round trip carries an object and a descriptor both ways, and has a call nested in it.
ROUND_TRIPS = """
    from tests.support.processes import open_files
    from tests.support.waiting import eventually

    probe = Remote(service(sys.argv[1]).make())
    ProcessState.self().start_thread_pool()
    null = open(os.devnull)

    def round_trip(number):
        echoed, made = probe.all_of(["relay", Probe(), "echo", [number, null]], ["make"])
        assert echoed[0] == number, (echoed, number)
        assert Remote(made).echo(-number) == -number

    def rest():
        round_trip(0)
        gc.collect()
        IPCThreadState.self().flush_commands()
        # A pool thread may still be serving the callback of a call that was given up.
        eventually(lambda: open_files(os.getpid()).count(os.devnull), 1)
        say("one descriptor"), input()
        eventually(probe.made_and_alive, 0)
        say("none alive")
"""


def assert_nothing_is_left(bus, script):
    assert script.line() == "one descriptor"
    held = ("nodes", "refs", "buffers", "fds")
    eventually(lambda: [row_of(bus, script.pid)[key] for key in held], [0, 1, 0, 0])
    script.go_on()
    assert script.finish() == ["none alive"]


def test_a_signal_handler_may_make_calls_in_the_middle_of_one(peers, probe):
    script = peers.script(
        ROUND_TRIPS
        + """
    handled = 0

    def handler(*_):
        global handled
        handled += 1
        round_trip(1_000_000 + handled)
        if handled < 150:
            signal.setitimer(signal.ITIMER_REAL, 0.00001 * (handled % 50 + 5))

    signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, 0.001)
    while handled < 150:
        round_trip(handled)
    rest()
    """,
        probe.name,
    )
    assert_nothing_is_left(peers.bus, script)


@pytest.mark.parametrize("calls_before", [1, 3, 6], ids=["driver", "asks for a lane", "lane"])
def test_a_call_at_any_point_of_a_call_loses_no_command(peers, probe, calls_before):
    script = peers.script(
        ROUND_TRIPS
        + """
    from concurrent.futures import ThreadPoolExecutor
    from tests.support.probe import request

    def is_interrupted(point):
        def count_down(frame, event, _):
            nonlocal point
            if event in ("call", "c_return"):
                point -= 1
                if point == -1:
                    round_trip(point)

        for number in range(int(sys.argv[2])):
            probe.echo(number)
        # Or a stale command might free, by chance, the buffer of one that was lost.
        IPCThreadState.self().flush_commands()
        data = request("echo", 7)
        sys.setprofile(count_down)
        probe.binder.transact(1, data)
        sys.setprofile(None)
        assert probe.echo(8) == 8
        return point < 0

    def on_a_new_thread(point):
        with ThreadPoolExecutor() as thread:
            return thread.submit(is_interrupted, point).result(30)

    point = 0
    while on_a_new_thread(point):
        point += 1
    assert point > 10
    rest()
    """,
        probe.name,
        str(calls_before),
    )
    assert_nothing_is_left(peers.bus, script)


def test_an_exception_at_any_point_of_a_call_corrupts_nothing(peers, probe):
    # A signal handler can run where a function starts, and where a call into C has returned. A
    # profile function that raises stands in for one, at each such point in turn.
    script = peers.script(
        ROUND_TRIPS
        + """
    def raise_at(point):
        def count_down(frame, event, _):
            nonlocal point
            if event in ("call", "c_return") and not in_a_finalizer(frame):
                point -= 1
                if point < 0:
                    raise KeyboardInterrupt
        return count_down

    def in_a_finalizer(frame):
        while frame and "weakref" not in frame.f_code.co_filename:
            if frame.f_code.co_name in ("__del__", "close"):
                return True
            frame = frame.f_back
        return frame is not None

    def is_interrupted(point):
        data = request("all_of", ["relay", Probe(), "echo", [point, null]], ["make"])
        try:
            sys.setprofile(raise_at(point))
            probe.binder.transact(1, data)
        except KeyboardInterrupt:
            return True
        finally:
            sys.setprofile(None)

    from tests.support.probe import request
    import logging
    logging.disable()
    round_trip(0)
    point = 0
    while is_interrupted(point):
        with timeout(30):
            round_trip(point)
        assert caller().pid == os.getpid(), point
        point += 1
    assert point > 50
    rest()
    """,
        probe.name,
    )
    assert_nothing_is_left(peers.bus, script)


def test_an_exception_at_any_point_of_a_cast_leaves_no_lock_held(peers):
    script = peers.script(
        """
    from concurrent.futures import ThreadPoolExecutor

    def raise_at(point):
        def count_down(frame, event, _):
            nonlocal point
            if event in ("call", "c_return") and "weakref" not in frame.f_code.co_filename:
                point -= 1
                if point < 0:
                    raise KeyboardInterrupt
        return count_down

    def cast():
        return as_binder(Callback()), interface_cast(IServiceManager, BBinder())

    class Callback(IServiceCallback):
        def on_registration(self, name, binder): ...

    cast()
    for point in range(1000):
        try:
            sys.setprofile(raise_at(point))
            cast()
            break
        except KeyboardInterrupt:
            ThreadPoolExecutor().submit(cast).result(30)
        finally:
            sys.setprofile(None)
    say(10 < point < 999)
    """
    )
    assert script.finish() == ["True"]


def test_exceptions_and_calls_from_a_signal_handler_while_a_lane_is_in_use(peers, probe):
    before = peers.bus.stats()["lanes_granted"]
    script = peers.script(
        ROUND_TRIPS
        + """
    import random

    def handler(*_):
        if random.random() < 0.5:
            assert probe.echo("handler") == "handler"
        elif interruptible:
            raise KeyboardInterrupt

    def call_until_the_alarm(number):  # Not inside the `try`: see test_bytecode.py.
        while signal.getitimer(signal.ITIMER_REAL)[0]:
            assert probe.echo(number) == number

    signal.signal(signal.SIGALRM, handler)
    for number in range(60):
        for repeat in range(60):
            assert probe.echo([number, repeat]) == [number, repeat]
        try:
            interruptible = True
            signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-6, 3e-4))
            call_until_the_alarm(number)
            interruptible = False
        except KeyboardInterrupt:
            pass
    rest()
    """,
        probe.name,
    )
    assert_nothing_is_left(peers.bus, script)
    stats = peers.bus.stats()
    assert stats["strict"] or stats["lanes_granted"] > before


def test_a_finalizer_may_make_calls_on_any_thread_at_any_moment(peers, probe):
    script = peers.script(
        ROUND_TRIPS
        + """
    finalized = 0

    class Garbage:
        def __init__(self):
            self.cycle, self.made = self, Remote(probe.make())

        def __del__(self):
            global finalized
            finalized += 1
            assert self.made.echo(finalized) == finalized
            if finalized < 400:
                Garbage()

    gc.freeze()
    gc.set_threshold(7, 1, 1)
    Garbage()
    while finalized < 400:
        round_trip(finalized)
        gc.collect()
    rest()
    """,
        probe.name,
    )
    assert_nothing_is_left(peers.bus, script)


def test_short_lived_threads_leave_no_socket_behind(peers, probe):
    script = peers.script(
        """
        probe = service(sys.argv[1])

        def call():
            probe.size_of([probe.make(), bytes(50_000)])

        for count in 1, 200:
            for _ in range(count):
                thread = threading.Thread(target=call)
                thread.start(), thread.join()
            say("done"), input()
        """,
        probe.name,
    )

    def at_rest():
        assert script.line() == "done"
        # The main thread, and the one that sends releases.
        eventually(lambda: row_of(peers.bus, script.pid)["threads"], 2)
        eventually(lambda: row_of(peers.bus, script.pid)["buffers"] <= 1)

    at_rest()
    before = open_descriptors(script.pid)
    script.go_on()
    at_rest()
    eventually(lambda: open_descriptors(script.pid) <= before)


@pytest.mark.parametrize(
    "last_act",
    [
        "kept = [probe.make() for _ in range(100)]",
        "probe.binder.link_to_death(print), add_service('leaving', Probe())",
        "forever(lambda: probe.relay(Probe(), 'make'))",
        "forever(lambda: probe.relay_oneway(Probe(), 'echo', 1))",
        "import atexit; atexit.register(probe.echo, 1)",
        "late = Late(); [probe.echo(1) for _ in range(15)]",
        "late = Late(); [probe.echo(1) for _ in range(99)]",
        "late = Late()",
        "late = Late(); late.cycle = late",
    ],
)
def test_interpreter_exit_neither_hangs_nor_prints(peers, probe, last_act):
    with no_leak(peers.bus):
        script = peers.script(
            f"""
            probe = service(sys.argv[1])
            ProcessState.self().start_thread_pool()

            def forever(work):
                def loop():
                    while True:
                        work(), started.set()
                started = threading.Event()
                threading.Thread(target=loop, daemon=True).start()
                started.wait()

            class Late:
                def __del__(self, binder=probe.binder, error=BinderError):
                    for last_wish in binder.ping_binder, lambda: binder.link_to_death(id):
                        try:
                            last_wish()
                        except error:
                            pass

            {last_act}
            """,
            probe.name,
        )
        assert script.finish() == []


def test_exit_does_not_wait_for_a_handler_that_never_returns(peers):
    script = peers.script("add_service('stuck', Probe()), input()")
    with Gate() as gate:
        Remote(peers.bus.wait_for_service("stuck")).oneway.hold(gate)
        gate.wait_for_arrival()
        script.go_on()
        assert script.finish() == []


def test_exit_lets_a_handler_finish_its_print(peers):
    script = peers.script(
        """
        import atexit
        exiting = threading.Event()

        class Talker(Probe):
            def talk(self):
                say("called"), exiting.wait()
                for _ in range(1000):
                    os.sched_yield()
                say("finished")

        libbinder._core.process._EXIT_PATIENCE_SECONDS = 60
        atexit.register(exiting.set)
        add_service("talker", Talker()), input()
        """
    )
    Remote(peers.bus.wait_for_service("talker")).oneway.talk()
    assert script.line() == "called"
    script.go_on()
    assert script.finish() == ["finished"]
