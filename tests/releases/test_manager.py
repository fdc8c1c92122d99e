"""servicemanager on a bus of each release. Codes and replies are literals."""

import json
import queue

import pytest

import libbinder
from libbinder import BBinder, BinderError, IServiceManager, Parcel, StatusCode
from libbinder.testing import private_bus
from tests.support.processes import Peers, run
from tests.support.waiting import PATIENCE

MANIFEST = """<manifest version="1.0" type="device"><hal format="aidl" updatable-via-apex="x">
<name>a</name><fqname>IB/c</fqname><transport ip="127.0.0.1" port="9">inet</transport>
</hal></manifest>"""

_ = None
RELEASES = ["11", "12", "13", "14", "15-qpr1", "15", "16"]
CODES = {
    "getService": [1, 1, 1, 1, 1, 1, 1],
    "getService2": [_, _, _, _, 2, 2, 2],
    "checkService": [2, 2, 2, 2, _, _, 3],
    "checkService2": [_, _, _, _, 3, 3, 4],
    "addService": [3, 3, 3, 3, 4, 4, 5],
    "listServices": [4, 4, 4, 4, 5, 5, 6],
    "registerForNotifications": [5, 5, 5, 5, 6, 6, 7],
    "unregisterForNotifications": [6, 6, 6, 6, 7, 7, 8],
    "isDeclared": [7, 7, 7, 7, 8, 8, 9],
    "getDeclaredInstances": [_, 8, 8, 8, 9, 9, 10],
    "updatableViaApex": [_, 9, 9, 9, 10, 10, 11],
    "getUpdatableNames": [_, _, _, 10, 11, 11, 12],
    "getConnectionInfo": [_, _, 10, 11, 12, 12, 13],
    "registerClientCallback": [8, 10, 11, 12, 13, 13, 14],
    "tryUnregisterService": [9, 11, 12, 13, 14, 14, 15],
    "getServiceDebugInfo": [_, 12, 13, 14, 15, 15, 16],
    "checkServiceAccess": [_, _, _, _, _, _, 17],
}


@pytest.fixture(scope="module", params=RELEASES)
def android(request):
    return request.param


@pytest.fixture(scope="module")
def bus(android, request, tmp_path_factory):
    manifest = tmp_path_factory.mktemp("vintf") / "manifest.xml"
    manifest.write_text(MANIFEST)
    strict = request.config.getoption("--binder-strict")
    with private_bus(android=android, vendor=android == "13", vintf=manifest, strict=strict) as bus:
        yield bus


@pytest.fixture
def ask(android, bus):
    """Calls a method by its literal code. Gives the reply in hex, or None if there is no code."""

    def ask(method, *arguments):
        code = CODES[method][RELEASES.index(android)] if method in CODES else method
        if code is None:
            return None
        request = Parcel()
        request.write_interface_token("android.os.IServiceManager")
        writers = {str: Parcel.write_string16, int: Parcel.write_int32}
        for each in arguments:
            writers.get(type(each), Parcel.write_strong_binder)(request, each)
        reply = libbinder.default_service_manager().as_binder().transact(code, request)
        data = bytearray(bytes(reply))
        for offset in reply.object_offsets():
            data[offset : offset + 24] = b"\xaa" * 24
        return data.hex(" ", 4).replace(" ".join(["aaaaaaaa"] * 6), "OBJECT")

    return ask


class Callback(BBinder):
    def on_transact(self, code, data, reply, flags):
        pass


def test_lookups(android, ask):
    service = BBinder()
    assert ask("addService", "s", service, 0, 8) == "00000000"
    assert ask("addService", "lazy", service, 0, 8 | 1 << 30) == "00000000"
    word = {"12": "0100000c", "13": "03000000"}.get(android, "0c000000")
    assert ask("getService", "s") == f"00000000 OBJECT {word}"
    assert ask("checkService", "s") in (None, f"00000000 OBJECT {word}")
    null = "852a6273 13000000 00000000 00000000 00000000 00000000 00000000"
    for method in "getService2", "checkService2":
        replies = [ask(method, name) for name in ("s", "lazy", "absent")]
        found = [f"OBJECT {word}", f"OBJECT {word}", null]
        if android == "15-qpr1":
            assert replies == [f"00000000 01000000 00000000 {each}" for each in found]
        elif android in ("15", "16"):
            assert replies == [
                f"00000000 01000000 00000000 01000000 24000000 {each} {lazy:02}000000"
                for each, lazy in zip(found, (0, 1, 0), strict=True)
            ]


def test_the_other_methods(android, ask):
    service, callback = BBinder(), Callback()
    libbinder.ProcessState.self().start_thread_pool()
    assert ask("addService", "t", service, 0, 1) == "00000000"
    assert ask("listServices", 1) == "00000000 01000000 01000000 74000000"
    assert ask("unregisterForNotifications", "u", callback).startswith("fbffffff")
    assert ask("registerForNotifications", "u", callback) == "00000000"
    assert ask("unregisterForNotifications", "u", callback) == "00000000"
    assert ask("tryUnregisterService", "t", service) == "00000000"
    assert ask("registerClientCallback", "t", service, callback).startswith("fdffffff")
    assert ask("isDeclared", "a.IB/c") == "00000000 01000000"
    for method, arguments, start in (
        ("getDeclaredInstances", ["a.IB"], "00000000 01000000 01000000 63000000"),
        ("updatableViaApex", ["a.IB/c"], "00000000 01000000 78000000"),
        ("getUpdatableNames", ["x"], "00000000 01000000 06000000 61002e00"),
        ("getConnectionInfo", ["a.IB/c"], "00000000 01000000 20000000 09000000 31003200"),
        ("getServiceDebugInfo", [], "00000000 0"),
    ):
        assert (ask(method, *arguments) or start).startswith(start), method
    for uid, answer in (0, "01"), (54321, "00"):
        reply = ask("checkServiceAccess", 1, 20, "", 1, uid, "t", "add" if uid == 0 else "fly")
        assert reply in (None, f"00000000 {answer}000000")
    last = max(codes[RELEASES.index(android)] or 0 for codes in CODES.values())
    with pytest.raises(BinderError) as failure:
        ask(last + 1)
    assert failure.value.status == StatusCode.UNKNOWN_TRANSACTION


def test_the_whole_client_works_between_processes(android, bus, tmp_path):
    manager, arrivals = libbinder.default_service_manager(), queue.SimpleQueue()

    class Watcher(libbinder.IServiceCallback):
        def on_registration(self, name, binder):
            arrivals.put(binder)

    manager.register_for_notifications("a.IB/c", Watcher())
    assert manager.check_service("a.IB/c") is manager.wait_for_declared_service("a.IB/d") is None
    with Peers(bus, tmp_path) as peers:
        script = peers.script("add_service('a.IB/c', BBinder()); input()")
        found = manager.wait_for_declared_service("a.IB/c", PATIENCE)
        assert found is arrivals.get(timeout=PATIENCE) is manager.check_service("a.IB/c")
        assert ("a.IB/c", script.pid) in manager.get_service_debug_info()
        assert manager.get_declared_instances("a.IB") == ["c"]
        direct = libbinder.interface_cast(IServiceManager, manager.as_binder())
        assert direct.check_service("a.IB/c") is found
        assert direct.get_connection_info("a.IB/c") == ("127.0.0.1", 9)


def test_a_manager_of_a_users_own_has_the_releases_codes(android, bus, tmp_path):
    source = """
        class Fake(IServiceManager):
            def list_services(self, dump_priority):
                return ["faked"]

            def check_service(self, name):
                return as_binder(self)

        add_service("fake", Fake())
        input()
    """
    with Peers(bus, tmp_path) as peers:
        peers.script(source)
        fake = libbinder.get_service("fake", IServiceManager, wait=PATIENCE)
        assert fake.list_services(15) == ["faked"]
        assert fake.check_service("any") is libbinder.as_binder(fake)


def test_the_tools_follow_the_bus(android, bus):
    assert "manager\t" in run(bus, "binderctl", "list", BINDER_ANDROID="12").stdout
    stats = json.loads(run(bus, "binderctl", "stats", "--json").stdout)
    assert (stats["android"], stats["vendor"]) == (android, android == "13")
    code = CODES["listServices"][RELEASES.index(android)]
    described = run(bus, "binderctl", "describe", "manager").stdout
    assert f"listServices(int dump_priority);  // code {code}\n" in described
    assert "extends" not in described


def test_a_parcel_that_is_written_before_any_call_follows_the_bus(android, bus, tmp_path):
    source = """
        parcel = Parcel()
        parcel.write_strong_binder(BBinder())
        say(bytes(parcel)[24:].hex())
        ProcessState.init_with_driver(os.environ["BINDER_SOCKET"])  # It is not open yet.
    """
    with Peers(bus, tmp_path) as peers:
        word = {"12": "0100000c", "13": "03000000"}.get(android, "0c000000")
        assert peers.script(source).finish() == [word]
