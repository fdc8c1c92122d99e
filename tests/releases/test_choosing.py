"""How a bus gets its release and side, and what it says of a peer that has others."""

import json
import subprocess
import sys
from contextlib import suppress

import pytest

import libbinder
from libbinder import BBinder, BinderError
from libbinder._base import releases
from libbinder.testing import Bus, private_bus
from tests.support.processes import run
from tests.support.waiting import PATIENCE, eventually


@pytest.fixture
def nowhere(tmp_path):
    bus = Bus(str(tmp_path / "socket"))
    yield bus
    bus._stop()


def spoken(stats):
    return stats["android"], stats["vendor"]


@pytest.mark.parametrize(
    ("options", "env", "expected"),
    [
        ([], {}, ("14", False)),
        (["--android", "16", "--vendor"], {}, ("16", True)),
        ([], {"BINDER_ANDROID": "12", "BINDER_VENDOR": "1"}, ("12", True)),
        (
            ["--android=11", "--no-vendor"],
            {"BINDER_ANDROID": "12", "BINDER_VENDOR": "1"},
            ("11", 0),
        ),
    ],
)
def test_up_takes_options_before_the_environment(nowhere, options, env, expected):
    command = ["binderctl", "up", "-q", *options, "/dev/null", "--", "binderctl", "stats", "--json"]
    assert spoken(json.loads(run(nowhere, *command, **env).stdout)) == expected


@pytest.mark.parametrize("command", [["binderd"], ["binderctl", "up"]])
@pytest.mark.parametrize(
    ("options", "env", "cause"),
    [
        (["--android", "10"], {}, "invalid choice: '10'"),
        ([], {"BINDER_ANDROID": "U"}, "BINDER_ANDROID: Android 'U' is not one of 11, 12,"),
        ([], {"BINDER_VENDOR": "yes"}, "BINDER_VENDOR must be 0 or 1, not 'yes'"),
    ],
)
def test_a_bad_choice_is_named(nowhere, command, options, env, cause):
    done = run(nowhere, *command, *options, **env)
    assert done.returncode == 2
    assert cause in done.stderr


def test_a_bad_release_or_manifest_starts_no_bus(nowhere, tmp_path):
    manifest = tmp_path / "manifest.xml"
    manifest.write_text("<manifest>\n<hal>")
    for options in [], ["--check"]:
        done = run(nowhere, "binderctl", "up", "--vintf", manifest, *options)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        assert f"{manifest}:2: " in done.stderr
    with pytest.raises(ValueError, match=":2: "), private_bus(vintf=manifest):
        pass
    with pytest.raises(ValueError, match="Android 17 is not one of"), private_bus(android=17):
        pass


@pytest.mark.binder_bus(android=15, vendor=True)
def test_the_fixture_takes_a_marker(binder_bus):
    assert spoken(binder_bus.stats()) == ("15", True)


@pytest.mark.binder_bus(vendor=True)
@pytest.mark.parametrize("binder_bus", [{"android": 11}], indirect=True)
def test_the_fixture_takes_a_parameter(binder_bus):
    assert spoken(binder_bus.stats()) == ("11", True)


def test_the_fixture_takes_pytests_options(nowhere, tmp_path):
    test = tmp_path / "test_it.py"
    test.write_text("def test(binder_bus): print('<%(android)s %(vendor)s>' % binder_bus.stats())")
    options = ["-s", "--binder-android=12", "--binder-vendor", f"--rootdir={tmp_path}"]
    assert "<12 True>" in run(nowhere, sys.executable, "-m", "pytest", *options, test).stdout
    test.write_text("import pytest\n@pytest.mark.binder_bus(16)\ndef test(binder_bus): pass")
    done = run(nowhere, sys.executable, "-m", "pytest", *options, test)
    assert "TypeError: binder_bus takes options by name" in done.stdout


def test_a_device_goes_by_the_environment(nowhere):
    source = "from libbinder import *; p = Parcel(); p.write_interface_token(''); print(bytes(p))"
    env = {"BINDER_SOCKET": "/dev/null", "BINDER_VENDOR": "1"}
    assert "RDNV" in run(nowhere, sys.executable, "-c", source, **env).stdout
    done = run(nowhere, "binderctl", "list", **env, BINDER_ANDROID="9")
    assert "cannot use /dev/null: BINDER_ANDROID: Android '9' is not one of" in done.stderr
    done = run(nowhere, "binderctl", "trace", BINDER_VENDOR="true")
    assert done.stderr == "binderctl: BINDER_VENDOR must be 0 or 1, not 'true'\n"


def test_everybody_follows_a_binderd_that_comes_back_with_another_release(binder_bus):
    libbinder.add_service("kept", BBinder())
    binder_bus.binderd.terminate()
    binder_bus.binderd.wait()
    binder_bus.spawn(["binderd", "--android", "16"])

    def names():
        with suppress(BinderError):
            return libbinder.default_service_manager().list_services()

    eventually(names, ["kept", "manager"])
    assert str(releases.dialect()) == "16 system"


@pytest.mark.binder_bus(android=16)
def test_an_idle_client_sends_no_old_code_to_the_new_release(binder_bus):
    manager = libbinder.default_service_manager()
    held = libbinder.interface_cast(libbinder.IServiceManager, manager.as_binder())
    assert not manager.is_declared("a.IB/c")
    binder_bus.binderd.terminate()
    binder_bus.binderd.wait()
    binder_bus.spawn(["binderd", "--android", "14"])
    assert run(binder_bus, "binderctl", "wait", "manager").returncode == 0
    assert not manager.is_declared("a.IB/c")
    with pytest.raises(libbinder.DeadObjectError, match="now speaks Android 14 system"):
        held.is_declared("a.IB/c")


@pytest.mark.parametrize(
    ("ours", "theirs", "code", "arguments", "likely"),
    [
        ("14", "16", 4, ["name"], "16"),
        ("14", "16", 5, ["name", BBinder(), 0, 8], "16"),
        ("14", "15", 4, ["name", BBinder(), 0, 8], "15-qpr1 or 15"),
        ("11", "16", 5, ["name", BBinder(), 0, 8], "16"),
        ("16", "14", 4, [15], "11, 12, 13 or 14"),
        ("16", "12", 3, ["name", BBinder(), 0, 8], "12"),
    ],
)
def test_the_manager_says_which_release_a_peer_looks_like(
    nowhere, ours, theirs, code, arguments, likely
):
    nowhere.spawn(["binderd", "--android", ours])
    log = nowhere.spawn(["servicemanager"], stderr=subprocess.PIPE, text=True)
    source = f"""if 1:
        import contextlib
        from libbinder import *
        from libbinder._base import releases
        manager = default_service_manager()
        manager.list_services()
        manager.add_service("right", BBinder())
        releases.speak(releases.choose({theirs!r}))
        request = Parcel()
        request.write_interface_token("android.os.IServiceManager")
        for each in {[each if type(each) in (str, int) else None for each in arguments]}:
            writers = {{str: request.write_string16, int: request.write_int32}}
            writers.get(type(each), lambda _: request.write_strong_binder(BBinder()))(each)
        for _ in range(3):
            with contextlib.suppress(BinderError):
                manager.as_binder().transact({code}, request)
    """
    while "ready" not in log.stderr.readline():
        pass
    assert run(nowhere, sys.executable, "-c", source).stderr == ""
    log.terminate()
    [line] = [
        each for each in log.communicate(timeout=PATIENCE)[1].splitlines() if "called" in each
    ]
    assert f"looks like Android {likely}, and the bus speaks Android {ours} system" in line
    assert f"start the bus with --android {likely} " in line


@pytest.mark.parametrize("vendor", [False, True])
def test_a_vendors_bus_is_also_vndbinder(vendor):
    with private_bus(vendor=vendor) as bus:
        done = run(bus, "binderctl", "run", "sh", "-c", "echo $BINDER_SHIM_VNDBINDER")
        assert done.stdout.strip() == (bus.socket if vendor else "")
