"""Out parameters that change between None and a value."""

import asyncio
from dataclasses import dataclass

import pytest

import libbinder
from libbinder import InOut, Int32, Out, collect_outs, set_out
from libbinder._base.log import log_warning_once


@libbinder.parcelable("test.outs.Point")
@dataclass
class Point:
    x: Int32 = 0


@libbinder.interface("test.outs.IFinder")
class IFinder:
    def find(self, give: bool, found: Out[list[Int32] | None]) -> None: ...
    def flip(self, point: InOut[Point | None], names: Out[list[str]]) -> int: ...
    def misuse(self, name: str, found: Out[list[Int32]]) -> None: ...
    def find_later(self, give: bool, found: Out[list[Int32] | None]) -> None: ...


class Finder(IFinder):
    def find(self, give, found):
        set_out("found", [1, 2] if give else None)

    def flip(self, point, names):
        set_out("point", Point(7) if point is None else None)
        names[:] = ["in place"]
        return 5

    def misuse(self, name, found):
        set_out(name, None)

    async def find_later(self, give, found):
        await asyncio.sleep(0)
        self.find(give, found)


@pytest.fixture(scope="module")
def finder(module_bus):
    with libbinder.spawn(Finder, IFinder) as proxy:
        yield proxy


@pytest.mark.parametrize("method", ["find", "find_later"])
def test_either_end_changes_an_out_between_none_and_a_value(finder, method, caplog):
    find, mine = getattr(finder, method), [0]
    for _ in range(4):  # The later ones go by a lane.
        with collect_outs() as outs:
            find(True, None)
            assert outs == {"found": [1, 2]}
            find(True, mine)
            assert outs["found"] is mine == [1, 2]
            find(False, mine)
            assert (outs, mine) == ({"found": None}, [])
    assert not caplog.messages


def test_an_inout_parcelable_beside_one_that_is_filled(finder):
    with collect_outs() as outs:
        assert finder.flip(None, []) == 5
        assert outs == {"point": Point(7), "names": ["in place"]}
        finder.flip(Point(1), [])
        assert outs["point"] is None


def test_each_task_collects_its_own(finder):
    async def find(give):
        with collect_outs() as outs:
            await libbinder.call_async(finder.find_later, give, None)
        return outs["found"]

    async def both():
        return await asyncio.gather(find(True), find(False))

    assert asyncio.run(both()) == [[1, 2], None]


def test_what_nobody_collects_is_not_lost_in_silence(finder, caplog):
    log_warning_once.cache_clear()
    for give, argument in (True, [0]), (False, None), (True, None), (True, None), (False, [0]):
        finder.find(give, argument)
    assert [each.partition(";")[0] for each in caplog.messages] == [
        "IFinder.find() gave a value for the None in found",
        "IFinder.find() gave None for found",
    ]


def test_set_out_names_its_misuse(finder):
    with pytest.raises(ValueError, match=r"misuse\(\) has no out parameter 'name'"):
        finder.misuse("name", [])
    with pytest.raises(TypeError, match="out parameter found"):
        finder.misuse("found", [])
    with pytest.raises(RuntimeError, match="for the handler"):
        set_out("found", [])


def test_an_implementation_can_be_called_directly():
    with collect_outs() as outs:
        Finder().find(True, None)
    assert outs == {"found": [1, 2]}
