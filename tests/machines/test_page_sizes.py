"""Machines whose pages are not 4 KiB, as a Raspberry Pi 5's are not."""

import os

import pytest

from libbinder import BinderError, IMemory, MemoryHeapBase, StatusCode
from libbinder.testing import private_bus
from tests.shim.support import output_of, python
from tests.support.probe import Remote
from tests.support.processes import Peers, row_of

MIB = 1024**2


@pytest.mark.parametrize("page", [16384, 65536])
def test_the_area_is_whole_pages_at_both_ends(odd_system, monkeypatch, tmp_path, page):
    monkeypatch.setenv("LD_PRELOAD", odd_system)
    monkeypatch.setenv("ODD_PAGE_SIZE", str(page))
    with private_bus() as bus, Peers(bus, tmp_path) as peers:
        service = peers.probe()
        assert row_of(bus, service.pid)["area_size"] == MIB
        for size in 1_000_000, 1_044_000, 1_100_000:
            data = os.urandom(size)
            # The object keeps the call off a lane.
            assert service.echo([data, service])[0] == data
        native = f"""
            area = mmap.mmap(open_binder(), {MIB - 8192}, mmap.MAP_PRIVATE, mmap.PROT_READ)
            from libbinder._transport.query import query
            print(*[p["area_size"] for p in query("stats")["processes"] if p["pid"] == os.getpid()])
        """
        assert output_of(*python(native)) == f"{MIB}\n"


def test_a_parcel_that_is_longer_than_its_view_is_an_error(binder_bus, tmp_path):
    with Peers(binder_bus, tmp_path) as peers:
        other = peers.probe()
        script = peers.script(
            """
            link = IPCThreadState.self()._thread.session.link
            link.area = link.area[:20_000]
            add_service("short", Probe())
            serve()
            """
        )
        short = Remote(binder_bus.wait_for_service("short"))
        with pytest.raises(BinderError) as refused:
            short.size_of(bytes(30_000))
        assert refused.value.status is StatusCode.BAD_VALUE
        assert "lies outside the 20000 that are mapped" in script.log()
        assert "lies outside" in short.attempt("relay", other, "zeros", 30_000)[1]
        assert short.size_of(bytes(10_000)) == 10_000


def test_a_region_that_is_longer_than_its_heap_is_an_error():
    class Region(IMemory):
        def as_binder(self):
            raise NotImplementedError

        def get_memory(self):
            return MemoryHeapBase(100), 60, 50

    with pytest.raises(BinderError, match="not inside a heap of 100"):
        Region().view()
