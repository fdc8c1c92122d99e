"""The kernel's driver names no release, so the environment does. binderd overrules it."""

import libbinder
from libbinder import Parcel
from libbinder._core.process import leave_bus
from tests.conformance.drivers import ON_KERNEL, wait_until
from tests.conformance.library import peers


def test_only_a_device_goes_by_the_environment(driver, fork, monkeypatch):
    variables = {"BINDER_ANDROID": "16", "BINDER_VENDOR": "1"}
    manager = fork()
    manager.run(peers.set_environment, variables)
    manager.start(peers.run_servicemanager)
    for name, value in {**variables, "BINDER_SOCKET": driver.path}.items():
        monkeypatch.setenv(name, value)
    partition, list_services = (b"RDNV", 6) if ON_KERNEL else (b"TSYS", 4)
    leave_bus()
    try:
        wait_until(peers.has_manager, "servicemanager")
        client, request = libbinder.default_service_manager(), Parcel()
        request.write_interface_token("android.os.IServiceManager")
        request.write_int32(15)
        assert bytes(request)[8:12] == partition
        reply = client.as_binder().transact(list_services, request)
        assert (reply.read_int32(), reply.read_string16_array()) == (0, ["manager"])
        assert client.list_services() == ["manager"]
    finally:
        leave_bus()
