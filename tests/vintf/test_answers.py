"""`servicemanager --vintf`, asked as Android's clients ask it."""

import os
import subprocess
import sys
from pathlib import Path

from libbinder import IServiceManager, ProcessState, interface_cast
from libbinder.testing import private_bus
from tests.policy.users import User, needs_root
from tests.support.waiting import PATIENCE

SAMPLE = Path(__file__).parent / "format1"
LAMP, LENS, OPTICS = "org.example.lamp.ILamp", "org.example.lens.ILens", "org.example.optics"
MANAGER = "interface_cast(IServiceManager, manager().as_binder())"


def test_the_five_methods(tmp_path):
    extra = tmp_path / "extra.xml"
    extra.write_text((SAMPLE / "manifest/lamp.xml").read_text().replace("lamp", "torch"))
    with private_bus(servicemanager_args=["--vintf", SAMPLE, "--vintf", extra]):
        manager = interface_cast(IServiceManager, ProcessState.self().get_context_object())
        for name in f"{LENS}/rear/0", "mapper/plain", "org.example.torch.ILamp/remote":
            assert manager.is_declared(name)
            assert manager.check_service(name) is None
        for name in f"{LAMP}/default", f"{LENS}/rear", LENS, "org.example.old.IOld/default", "":
            assert not manager.is_declared(name)

        assert manager.get_declared_instances(LENS) == ["front/0", "rear/0"]
        assert manager.get_declared_instances("mapper") == ["plain"]
        for interface in f"{LENS}/rear", "org.example.lens", "org.example.wanted.IWanted":
            assert manager.get_declared_instances(interface) == []

        assert manager.updatable_via_apex(f"{LENS}/rear/0") == OPTICS
        assert manager.updatable_via_apex(f"{LAMP}/remote") is None
        updatable = ["mapper/plain", f"{LENS}/front/0", f"{LENS}/rear/0"]
        assert manager.get_updatable_names(OPTICS) == updatable
        assert manager.get_updatable_names("") == []

        assert manager.get_connection_info(f"{LAMP}/remote") == ("192.0.2.1", 4321)
        assert manager.get_connection_info(f"{LENS}/rear/0") is None


def test_a_bad_file_stops_the_start(tmp_path):
    (tmp_path / "m.xml").write_text('<manifest type="device">\n<hal format="aidl"/></manifest>')
    result = subprocess.run(
        [sys.executable, "-m", "servicemanager", "--vintf", "m.xml"],
        cwd=tmp_path,
        env=os.environ | {"BINDER_SOCKET": str(tmp_path / "socket")},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert result.returncode == 1
    assert result.stderr == "servicemanager: m.xml:2: <hal> has no <name>\n"


@needs_root
def test_a_user_learns_only_of_names_that_it_may_find(tmp_path):
    (policy := tmp_path / "policy.toml").write_text('[[allow]]\nusers = "*"\nfind = "*/rear/*"')
    options = ["--policy", policy, "--vintf", SAMPLE]
    with private_bus(shared=True, servicemanager_args=options) as bus:
        user = User(bus, tmp_path, 61001)
        assert user(f"{MANAGER}.is_declared('{LENS}/rear/0')") == "True"
        assert user(f"{MANAGER}.is_declared('{LENS}/rear/1')") == "False"
        assert user(f"{MANAGER}.get_declared_instances('{LENS}')") == "['rear/0']"
        assert user(f"{MANAGER}.get_declared_instances('a.IAbsent')") == "[]"
        assert user(f"{MANAGER}.get_updatable_names('{OPTICS}')") == f"['{LENS}/rear/0']"
        assert user(f"{MANAGER}.get_declared_instances('{LAMP}')").startswith("PermissionError")
        for method in "is_declared", "updatable_via_apex", "get_connection_info":
            for name in f"{LAMP}/remote", "a.IAbsent/default":
                assert user(f"{MANAGER}.{method}('{name}')").startswith("PermissionError")


@needs_root
def test_without_manifests_nobody_is_refused(tmp_path):
    with private_bus(shared=True, servicemanager_args=["--policy", os.devnull]) as bus:
        assert User(bus, tmp_path, 61001)(f"{MANAGER}.is_declared('{LAMP}/remote')") == "False"
