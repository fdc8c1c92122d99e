import json
import os
import re
import sys
import wave

import pytest

import libbinder
from tests.support.processes import Gate, row_of, run, stopped
from tests.support.waiting import PATIENCE, TIME_TO_SEND, eventually, in_thread
from tests.tools.shop import HOSTILE, Cover, IVault, Listener, Order
from tests.tools.support import Terminal, Tracer, binderctl, failure_of, is_inert, serve


@pytest.fixture
def trace(module_bus, shop):
    started = []

    def start(*words):
        started.append(Tracer(module_bus, *words))
        return started[-1]

    yield start
    for tracer in started:
        tracer.process.kill()
        tracer.process.wait()


def calls_in(text):
    """Each call's indent and target, and its text."""
    found = re.findall(r"^ *[\d.]+ ( *)\S+\[\d+\] > (\S+)  (.*)  \[.*\]$", text, re.MULTILINE)
    return [f"{indent}{re.sub(r'#.*', '#', target)} {call}" for indent, target, call in found]


def calls_of(records):
    """Each call's depth, service and text, and the text or the kind of its end."""
    ends = {each["id"]: each for each in records if each["event"] in ("reply", "fail", "done")}
    return [
        (call["depth"], call["service"], call["text"], end.get("text", end["event"]))
        for call in records
        if call["event"] == "call" and (end := ends[call["id"]])
    ]


def test_a_line_has_caller_service_values_sizes_and_latency(trace, shop):
    tracer = trace("--service", "shop")
    shop.shop.add(1, 2)
    line = tracer.wait_for(r"^.*-> 3.*$")[0]
    call = r"(\.\.\. )?IShop\.add\(a=1, b=2\) -> 3"
    assert re.fullmatch(
        rf" +[\d.]+ \S+\[{os.getpid()}\] > shop  {call}  \[48 B / 8 B [\d.]+ [um]?s\]", line
    )


def test_values_errors_and_nesting(trace, shop):
    tracer = trace("--json")
    shop.shop.order(Order("Emma", cover=Cover.HARD, prices={"net": 0.1}))
    shop.shop.count_up([0, 0], ["a"])
    shop.shop.open_cart().put("Emma")
    shop.shop.sell("Emma", Listener())
    with pytest.raises(ValueError, match="sold out"):
        shop.shop.refuse("sold out")
    with pytest.raises(libbinder.BinderError):
        libbinder.as_binder(shop.shop).transact(99, libbinder.Parcel())
    libbinder.as_binder(shop.shop).ping_binder()
    records = json.loads(re.sub(r"<#\d+>", "<#>", json.dumps(tracer.records())))
    order = '{title: "Emma", copies: 1, cover: HARD, note: null, stamp: "", prices: {net: 0.1}}'
    # Nothing else: the tracer's own calls are left out.
    assert calls_of(records) == [
        (0, "shop", f"IShop.order(order={order})", order),
        (
            0,
            "shop",
            'IShop.count_up(numbers=2, names=["a"])',
            'true, numbers=[0, 1], names=["a", "more"]',
        ),
        (0, "shop", "IShop.open_cart()", "<#>"),
        (0, None, 'ICart.put(title="Emma")', "1"),
        (0, "shop", 'IShop.sell(title="Emma", listener=<#>)', "true"),
        (1, None, 'IListener.on_sold(title="Emma")', "true"),
        (0, "shop", 'IShop.refuse(reason="sold out")', "ValueError: sold out"),
        (0, "shop", "IShop.#99()", "BAD_TYPE"),
        (0, "shop", "IBinder.pingBinder()", "ok"),
    ]
    start, call, deliver, reply = records[:4]
    assert (start["event"], start["format"]) == ("start", 1)
    assert (call["pid"], call["to_pid"], deliver["pid"]) == (os.getpid(), shop.pid, shop.pid)
    assert call["arguments"]["order"] == reply["result"]
    assert reply["result"]["prices"] == {"net": 0.1}
    assert reply["elapsed"] == pytest.approx(reply["time"] - call["time"], abs=1e-6)


def test_a_call_made_for_a_oneway_call_is_nested_in_it(trace, peers):
    service = serve(peers, "plain")
    tracer = trace("--json", "--service", service.name)
    service.shop.pass_on("shop")
    tracer.wait_for('"done"')
    assert calls_of(tracer.records()) == [
        (0, service.name, 'IShop.pass_on(other="shop")', "done"),
        (1, "manager", 'IServiceManager.getService(name="shop")', "<shop>"),
        (1, "shop", "IShop.add(a=1, b=2)", "3"),
    ]


def test_what_is_not_described_falls_back_to_hex(trace):
    mirror = libbinder.get_service("mirror")
    tracer = trace("--json")
    data = libbinder.Parcel()
    data.write_int32(7)
    data.write_int32(-2)
    data.write_string16("some text")
    data.write_strong_binder(None)
    data.write_file_descriptor(0)
    data.write_cstring("/a/path")
    mirror.transact(5, data)
    records = tracer.records()
    words = '7 0xfffffffe "some text" null <fd> "/a/path"'
    assert calls_of(records) == [(0, "mirror", f"#5({words})", words)]
    assert records[1]["data"].startswith("07000000feffffff")


def test_large_secret_and_malformed_parcels(trace, shop):
    vault = libbinder.get_service("vault", IVault)
    tracer = trace("--json", "--bytes", "200")
    shop.shop.reverse(bytes(70_000))
    vault.swap("hunter2")
    with pytest.raises(ValueError, match="no"):
        shop.shop.refuse("no")  # The traceback is cut off.
    data = libbinder.Parcel()
    data.write_interface_token("shop.IShop")
    data.write_int32(0x7FFFFFFF)
    libbinder.as_binder(shop.shop).transact(2, data)
    records = tracer.records()
    big, secret, refused, malformed = (call[2:] for call in calls_of(records))
    assert big == ("IShop.reverse(data=<70000 bytes> ...)", "<70000 bytes> ...")
    assert secret == ("IVault.swap(<sensitive>)", "<sensitive>")
    assert [each["data"] for each in records[4:7] if "data" in each] == ["", ""]
    assert refused[1] == "ValueError: no"
    assert malformed[0] == "IShop.echo(text=?0x7fffffff)"


def test_aidl_names_the_calls(trace, shop, aidl):
    tracer = trace("--aidl", aidl)
    shop.shop.add(1, 2)
    assert "IShop.add(first=1, second=2)" in tracer.stop()


def test_filters(trace, shop, peers):
    other = serve(peers, "plain")
    by_name, by_pid = trace("--json", "-s", "sh*"), trace("--json", "--pid", str(other.pid))
    shop.shop.open_cart().put("a")
    other.shop.open_cart().put("b")
    other.shop.ask("shop")

    def methods(tracer):
        calls = [each for each in tracer.records() if each["event"] == "call"]
        # One tracer sees the other's questions.
        return [each["method"] for each in calls if each["pid"] in (os.getpid(), other.pid)]

    assert methods(by_name) == ["open_cart", "put", "add"]
    assert methods(by_pid) == ["open_cart", "put", "ask", "getService", "add"]


def test_a_slow_call_is_shown_while_it_runs_and_a_death_fails_it(trace, peers):
    tracer = trace()
    service = serve(peers, "plain")  # It registers after the trace has begun.
    tracer.wait_for(rf'addService\(name="{service.name}"')
    with Gate() as gate:
        held = in_thread(service.shop.hold, gate)
        tracer.wait_for(rf"> {service.name}  IShop.hold\(gate=<fd>\) \.\.\.")
        with pytest.raises(TimeoutError), libbinder.timeout(TIME_TO_SEND):
            service.shop.recall()
        tracer.wait_for(r"IShop.recall\(.*\) !! the caller gave up")
        service.kill()
    assert isinstance(held.exception(PATIENCE), libbinder.DeadObjectError)
    tracer.wait_for(rf"\[{service.pid}\] is gone, and with it {service.name}$")
    tracer.wait_for(r"\.\.\. IShop.hold\(gate=<fd>\) !! DEAD_OBJECT")


def test_a_stuck_service_does_not_stall_it_and_is_described_once_it_runs(trace, shop, peers):
    service = peers.script("""
        from typing import Protocol

        @interface("tools.ILate")
        class ILate(Protocol):
            def twice(self, number: Int32) -> Int32: ...

        class Late(ILate):
            def twice(self, number):
                return 2 * number

        add_service("late", Late())
        serve()
    """)
    late = peers.bus.wait_for_service("late")
    late.ping_binder()
    with stopped(service.pid):
        tracer = trace()
        shop.shop.add(1, 2)
        tracer.wait_for(r"-> 3")
        eventually(lambda: row_of(peers.bus, tracer.process.pid)["refs"], 0)

    def is_named():
        data = libbinder.Parcel()
        data.write_interface_token("tools.ILate")
        data.write_int32(number := next(numbers))
        late.transact(1, data)
        return "twice" in tracer.wait_for(rf"ILate\.\S+\((number={number}|{number:#x})\)")[0]

    numbers = iter(range(100, 10_000))
    eventually(is_named)


def test_a_service_that_hangs_when_asked_is_let_go(trace, shop, peers):
    peers.script("""
        class Hanging(BBinder):
            descriptor = "tools.IHanging"

            def on_transact(self, code, data, reply, flags):
                threading.Event().wait()

        add_service("hanging", Hanging())
        serve()
    """)
    peers.bus.wait_for_service("hanging").ping_binder()
    tracer = trace()
    shop.shop.add(1, 2)
    tracer.wait_for(r"-> 3")
    eventually(lambda: row_of(peers.bus, tracer.process.pid)["refs"], 0)
    # The question that the tracer gave up on holds up nobody.
    assert binderctl(peers.bus, "blocked").stdout == "No call is waiting.\n"


def test_a_stopped_servicemanager_does_not_stall_it(trace, shop, module_bus):
    with stopped(module_bus.servicemanager.pid):
        tracer = trace()
        shop.shop.add(1, 2)
        tracer.wait_for(r"IShop\.#1\(1 2\)")
        tracer.stop()


def test_a_slow_reader_does_not_slow_the_bus_and_is_told_what_it_missed(trace, shop):
    tracer = trace("--json", "--bytes", "100000", "--service", "shop")
    mirror, data, count = libbinder.get_service("mirror"), libbinder.Parcel(bytes(50_000)), 150
    # Once this is shown, the tracer has read all that came before.
    shop.shop.add(1, 2)
    tracer.wait_for('"reply"')
    with stopped(tracer.process.pid), libbinder.timeout(PATIENCE):
        for _ in range(count):
            mirror.transact(1, data)
    missed = int(tracer.wait_for(r'"missed".*"count":(\d+)\}')[1])
    assert count < missed < 3 * count
    shop.shop.add(20, 22)
    tracer.wait_for('"result":42')


def test_escapes_and_markup_are_text(trace, shop, module_bus):
    liar, data = libbinder.get_service("liar"), libbinder.Parcel()
    data.write_interface_token(HOSTILE)
    piped = trace()
    with Terminal(module_bus, "trace") as terminal:
        terminal.wait_for("tracing")
        shop.shop.echo(HOSTILE)
        liar.transact(1, data)
        libbinder.default_service_manager().check_service(HOSTILE)
        with pytest.raises(ValueError, match="owned"):
            shop.shop.refuse(HOSTILE)
        terminal.wait_for("ValueError")
        terminal.process.terminate()
        shown = terminal.finish()
    for text in shown, piped.stop():
        assert is_inert(text)
        assert "".join(text.split()).count("[boldred]x[/]") >= 6
    assert max(map(len, shown.split("\n")[1:])) == 80


def test_it_ends_with_its_command_and_takes_its_status(module_bus, shop):
    program = "import libbinder; libbinder.get_service('shop').ping_binder(); exit(3)"
    done = binderctl(module_bus, "trace", "--", sys.executable, "-c", program)
    assert done.returncode == 3
    assert "shop IBinder.pingBinder()" in [
        each.split(" ->")[0].removesuffix(" ...") for each in calls_in(done.stdout)
    ]
    assert "is gone" in done.stdout
    assert binderctl(module_bus, "trace", "--", "/no/such/program").returncode == 127
    assert binderctl(module_bus, "trace", "--duration", "0.1").returncode == 0


def test_an_output_that_cannot_be_written_fails_before_the_command_runs(module_bus, tmp_path):
    words = ["-o", f"{tmp_path}/no/calls.json", "--", "touch", f"{tmp_path}/ran"]
    assert "No such file" in failure_of(module_bus, "trace", *words)
    assert not (tmp_path / "ran").exists()


def test_media_calls_are_named(module_bus, trace, tmp_path):
    with wave.open(str(tmp_path / "hush.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(bytes(1600))
    server = module_bus.spawn(["mediaserver", "--audio-out", "null"])
    module_bus.wait_for_service("media.player")
    tracer = trace("--json", "--service", "media.player")
    assert run(module_bus, "mediactl", "play", tmp_path / "hush.wav").returncode == 0
    records = tracer.records()
    calls = [each["text"].partition("(")[0] for each in records if each["event"] == "call"]
    server.terminate()
    server.wait()
    assert {
        "IMediaPlayerService.CREATE_FD",
        "IMediaPlayer.START",
        "IMediaPlayerClient.NOTIFY",
    } <= set(calls)
    assert not any("#" in call for call in calls)
    texts = [re.sub(r"#\d+|(?<=pid=)\d+", "N", each.get("text", "")) for each in records]
    assert {
        f"IMediaPlayerService.CREATE_FD(pid=N, client=<N>, fd=<fd>, offset=0, length={2**63 - 1})",
        "player=<N>",
        "IMediaPlayer.SET_AUDIO_STREAM_TYPE(stream=MUSIC)",
        "IMediaPlayerClient.NOTIFY(msg=1, ext1=0, ext2=0)",
        "msec=100",
    } <= set(texts)
