"""Users' code passes `mypy --strict`, and their mistakes do not."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("mypy")

ROOT = Path(__file__).parents[2]

RIGHT = """
import enum
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass, field
from typing import Annotated, BinaryIO, ClassVar, Generic, Protocol, Self, TypeVar, assert_type

import libbinder
from libbinder import UNSET, AidlList, InOut, Int8, Int32, Length, Out, TaggedUnion

T = TypeVar("T")

@libbinder.enum("t.Color", backing=Int8)
class Color(enum.IntEnum):
    RED = 1

@libbinder.parcelable("t.Page")
@dataclass
class Page(Generic[T]):
    items: AidlList[T] = field(default_factory=list)
    owner: libbinder.IBinder = UNSET
    grid: Annotated[list[list[Int32]], Length(2, 2)] | None = None

class Setting(TaggedUnion, name="t.Setting"):
    volume: Int32 = 5
    labels: list[str] = field(default_factory=list)

@libbinder.interface("t.IListener", oneway=True)
class IListener(Protocol):
    def heard(self, color: Color) -> None: ...

@libbinder.interface("t.ICalc", version=1)
class ICalc(Protocol):
    LIMIT: ClassVar[Int32] = 3

    def add(self, a: Int32, b: int = 1) -> int: ...
    def fill(self, out: Out[list[Int32]], both: InOut[Setting], file: BinaryIO) -> Page[str]: ...
    async def slow(self) -> str: ...
    @libbinder.oneway
    @libbinder.transaction_code(9)
    def watch(self, listener: IListener) -> None: ...

class Calc(ICalc):
    @libbinder.async_method
    async def add(self, a: int, b: int = 1) -> int:
        return a + b + libbinder.caller().uid
    def fill(self, out: list[int], both: Setting, file: BinaryIO) -> Page[str]:
        raise libbinder.ServiceSpecificError(1, "no")
    async def slow(self) -> str:
        return ""
    def watch(self, listener: IListener) -> None:
        listener.heard(Color.RED)

@libbinder.exception("t.Gone")
class Gone(LookupError):
    line: int

@libbinder.interface("t.ILog")
class ILog(Protocol):
    def tail(self, seen: set[int]) -> AsyncIterator[str]: ...
    def scan(self, lines: Iterator[str], on_hit: Callable[[int], None]) -> tuple[int, str]: ...
    async def find(self, text: str) -> int: ...
    def __call__(self, text: str) -> int: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, *error: object) -> None: ...
    @property
    def size(self) -> int: ...

class Log:
    size = 0

    async def tail(self, seen: set[int]) -> AsyncIterator[str]:
        yield ""
    @libbinder.cancellable
    def scan(self, lines: Iterator[str], on_hit: Callable[[int], None]) -> tuple[int, str]:
        return libbinder.call_cancelled(), ""
    @libbinder.cancellable
    async def find(self, text: str) -> int:
        raise Gone
    def __call__(self, text: str) -> int:
        return 0
    def __enter__(self) -> Self:
        return self
    def __exit__(self, *error: object) -> None: ...

async def read(log: ILog = Log()) -> None:
    async for line in log.tail({1}):
        assert_type(line, str)
    try:
        assert_type(await Log().find(""), int)
    except Gone as error:
        assert_type(error.line, int)
    with log as entered:
        assert_type(await libbinder.call_async(entered, "text"), int)

class Duck:
    def heard(self, color: Color) -> None: ...

async def main(binder: libbinder.IBinder) -> None:
    libbinder.add_service("calc", Calc())
    calc = libbinder.get_service("calc", ICalc)
    assert_type(calc, ICalc)
    assert_type(libbinder.interface_cast(ICalc, binder), ICalc)
    with libbinder.timeout(0.5):
        assert_type(calc.add(1, b=calc.LIMIT), int)
    assert_type(calc.fill([], Setting(volume=1), sys.stdin.buffer).items, list[str])
    assert_type(await libbinder.call_async(calc.add, 1, b=2), int)
    assert_type(await libbinder.call_async(calc.slow), str)
    assert_type(await calc.slow(), str)
    assert_type(Setting().labels, list[str])
    calc.watch(Duck())
    libbinder.as_binder(calc).link_to_death(print)
    with libbinder.spawn(Duck, IListener) as listener:
        assert_type(listener, IListener)
    await libbinder.wait_for_death(calc)
    await libbinder.serve_async()
"""

WRONG = """
import libbinder
from right import Calc, Gone, ICalc, IListener, Log, Page, Setting

class Mismatched(IListener):
    def heard(self, color: str) -> None: ...  # wrong

class Unfinished(ICalc): ...

async def main(binder: libbinder.IBinder | None) -> None:
    calc = libbinder.get_service("calc", ICalc)
    calc.add("1")  # wrong
    calc.add()  # wrong
    calc.subtract(1)  # wrong
    text: str = calc.add(1)  # wrong
    calc.watch(Calc())  # wrong
    Unfinished()  # wrong
    Setting(volume="loud")  # wrong
    Setting(bass=1)  # wrong
    Page[int](["a"])  # wrong
    await libbinder.call_async(calc.add, "1")  # wrong
    other: str = await libbinder.call_async(calc.add, 1)  # wrong
    libbinder.interface_cast(ICalc, binder).add(1)  # wrong
    libbinder.spawn(Calc(), ICalc)  # wrong
    await Log().find(1)  # wrong
    Gone().column  # wrong
    libbinder.exception("t.Page")(Page)  # wrong
"""


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    """Every error of one run of mypy, as (file, line, code)."""
    folder = tmp_path_factory.mktemp("user")
    (folder / "right.py").write_text(RIGHT)
    (folder / "wrong.py").write_text(WRONG)
    examples = map(
        str, [*ROOT.glob("examples/typed/*.py"), *ROOT.glob("examples/worker_pool/*.py")]
    )
    # Silent, as imports of an installed package are.
    command = ["mypy", "--strict", "--follow-imports=silent", "right.py", "wrong.py", *examples]
    result = subprocess.run(
        [sys.executable, "-m", *command],
        cwd=folder,
        env=os.environ | {"MYPYPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    print(result.stdout, result.stderr)
    assert result.returncode == 1
    return re.findall(r"^(.+?):(\d+): error: .*\[([\w-]+)\]$", result.stdout, re.MULTILINE)


def test_right_code_and_the_examples_pass(errors):
    assert [error for error in errors if error[0] != "wrong.py"] == []


def test_each_mistake_is_caught(errors):
    lines = enumerate(WRONG.split("\n"), 1)
    expected = {str(number) for number, line in lines if line.endswith("# wrong")}
    assert {line for file, line, _ in errors if file == "wrong.py"} == expected
