"""What is accepted and refused when an interface is defined."""

from __future__ import annotations

import abc
import enum
import importlib
import inspect
import mmap
import sys
import textwrap
from collections.abc import Callable, Generator
from dataclasses import InitVar, dataclass
from typing import Annotated, ClassVar, Final, Generic, Literal, Protocol, TypeVar

import numpy
import pytest
from numpy.typing import NDArray

import libbinder
from libbinder import InOut, Int8, Int32, Length, Out, TaggedUnion
from libbinder._typed.model.declare import declaration_of
from tests.typed.support import echo, echo_interface, proxy_for, tapped

T = TypeVar("T")
Endless = list["Endless"]


@dataclass
class HasRange:
    tags: range


@dataclass
class Wrapper:
    inner: list[HasRange]


@dataclass
class HasInitVar:
    seed: InitVar[int]


@dataclass
class Box(Generic[T]):
    item: T


@dataclass(frozen=True)
class Frozen:
    x: int


class Huge(enum.IntEnum):
    BIG = 2**31


class Mixed(enum.Enum):
    A = 1
    B = "b"


@pytest.mark.parametrize(
    ("annotation", "message"),
    [
        (range, "range cannot be sent; make it a dataclass"),
        (mmap.mmap, "use bytes, which takes any buffer, or IMemory"),
        (object, "object cannot be sent; name the types that it may hold, or use Any"),
        (None, "NoneType cannot be sent"),
        (Literal[None], "NoneType cannot be sent"),
        (set[range], "range cannot be sent"),
        (Callable[..., None], "must list its parameters"),
        (Callable, "must list its parameters"),
        (Generator[int, str, None], "cannot be sent values"),
        (NDArray[numpy.object_], "array of objects"),
        (InOut[set[int]], "filled in place"),
        (list[int] | list[str], "two alternatives of the union are each a list"),
        (Int8 | Int32, "each a int"),
        (Wrapper, r"field Wrapper\.inner: field HasRange\.tags: range"),
        (HasInitVar, "InitVar"),
        (Box, "takes 1 type arguments"),
        (T, "not a type parameter"),
        (Huge, "BIG does not fit 32 signed bits"),
        (Mixed, "all ints or all strings"),
        (Annotated[int, Length(2)], "Length needs a list"),
        (Annotated[list[int], Length(2, 2)], "Length needs a list"),
        (list[Out[list[int]]], "only to a whole parameter"),
        (Out[int], "filled in place"),
        (Out[bytes], "filled in place"),
        (InOut[Frozen], "filled in place"),
        ("not a type!", "is not a type"),
    ],
)
def test_unsupported_annotation_fails_at_definition(annotation, message):
    with pytest.raises(TypeError, match=rf"IEcho\.echo\(\), parameter value: .*{message}"):
        echo_interface(annotation)


def test_alias_that_refers_to_itself():
    with pytest.raises(TypeError, match="cannot refer to itself"):

        @libbinder.interface("t.I")
        class I(Protocol):  # noqa: E742
            def f(self, x: Endless) -> None: ...


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("def f(self, x) -> None: ...", r"f\(\), parameter x: it has no annotation"),
        ("def f(self): ...", r"f\(\), result: it has no annotation"),
        ("def f(self) -> range: ...", r"f\(\), result: range"),
        ("def f(self, *xs: int) -> None: ...", r"\*args"),
        ("def f() -> None: ...", "has no self"),
        ("@property\ndef f(self) -> range: ...", r"IBad\.f, result: range"),
        ("@libbinder.oneway\ndef f(self) -> int: ...", "must return None"),
        ("@libbinder.oneway\ndef f(self, x: Out[list[int]]) -> None: ...", "has no reply"),
        (
            "def f(self) -> None: ...\n@libbinder.transaction_code(1)\ndef g(self) -> None: ...",
            r"g\(\) has transaction code 1, as has IBad.f\(\)",
        ),
        ("def f(self, x: Later, y: range) -> None: ...", "parameter y"),
        (
            "def f(self, x: Later) -> None: ...\ndef g(self, y: HasRange) -> None: ...",
            "parameter y",
        ),
    ],
)
def test_bad_method_fails_at_definition(body, message):
    source = "@libbinder.interface('t.IBad')\nclass IBad:\n" + textwrap.indent(body, "    ")
    with pytest.raises(TypeError, match=message):
        exec(source, dict(globals()))


def test_misused_decorators():
    with pytest.raises(TypeError, match="with a name"):
        libbinder.interface(Frozen)
    with pytest.raises(TypeError, match="put @dataclass under @parcelable"):

        @libbinder.parcelable("t.Forgot")
        class Forgot:
            x: int

    with pytest.raises(ValueError, match="from 1 to 16777115"):
        libbinder.transaction_code(0)
    with pytest.raises(TypeError, match="is not an interface"):
        libbinder.interface_cast(Frozen, libbinder.BBinder())


def test_name_that_is_never_defined_fails_at_first_use():
    @dataclass
    class Holder:
        thing: Missing  # noqa: F821

    @libbinder.interface("t.ILater")
    class ILater(Protocol):
        def f(self, holder: Holder) -> None: ...

    with pytest.raises(TypeError, match=r"Holder\.thing: name 'Missing' is not defined"):
        libbinder.interface_cast(ILater, libbinder.BBinder())


def test_forward_references_and_recursive_types_inside_a_function():
    @libbinder.interface("t.ITrees")
    class ITrees(Protocol):
        def mirror(self, tree: Tree, other: ITrees | None = None) -> Tree: ...

    @dataclass
    class Tree:
        children: list[Node]

    class Node(TaggedUnion):
        leaf: int
        tree: Tree

    class Trees(ITrees):
        def mirror(self, tree, other=None):
            return Tree(tree.children[::-1])

    nodes = [Node(leaf=1), Node(tree=Tree([Node()]))]
    assert proxy_for(ITrees, Trees()).mirror(Tree(nodes)) == Tree(nodes[::-1])


@pytest.mark.parametrize("first", ["a", "b"])
def test_modules_that_import_each_other(first, tmp_path, monkeypatch):
    package = f"cycle_{first}"
    (tmp_path / package).mkdir()
    for own, other in "ab", "ba":
        (tmp_path / package / f"{own}.py").write_text(
            textwrap.dedent(f"""
                from __future__ import annotations
                import dataclasses, libbinder
                import {package}.{other} as other

                @libbinder.parcelable("t.{own}")
                @dataclasses.dataclass
                class Link:
                    next: other.Link | None = None
            """)
        )
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module(f"{package}.{first}")
    a, b = sys.modules[f"{package}.a"], sys.modules[f"{package}.b"]
    assert echo(a.Link, a.Link(b.Link(a.Link())))[0] == a.Link(b.Link(a.Link()))


@libbinder.interface("t.IOuter", names={"read_all": "readAll", "_hidden": "hidden"})
class IOuter(Protocol):
    LIMIT: ClassVar[Int32] = 5
    NAME: Final = "outer"
    RATIO = 0.5

    @libbinder.enum("t.IOuter.Kind", backing=Int8)
    class Kind(enum.IntEnum):
        None_ = 0

    @libbinder.parcelable("t.IOuter.Item")
    @dataclass
    class Item:
        kind: IOuter.Kind
        sibling: Kind  # noqa: F821
        list: list[int]
        from_: str = ""

    def read_all(self, item: Item, in_: int = 1) -> Kind:
        """Reads."""

    def _hidden(self) -> None: ...
    def _helper(self, anything): ...


def test_nested_types_constants_and_wire_names():
    outer = declaration_of(IOuter)
    assert [method.name for method in outer.members] == ["readAll", "hidden"]
    assert [each.name for each in outer.members[0].parameters] == ["item", "in"]
    assert [(each.name, str(each.type), each.value) for each in outer.constants] == [
        ("LIMIT", "int", 5),
        ("NAME", "String", "outer"),
        ("RATIO", "double", 0.5),
    ]
    kind, item = outer.nested
    assert [each.name for each in kind.members] == ["None"]
    assert [(each.name, str(each.type)) for each in item.members] == [
        ("kind", "t.IOuter.Kind"),
        ("sibling", "t.IOuter.Kind"),
        ("list", "long[]"),
        ("from", "String"),
    ]


def test_proxy_looks_like_its_interface():
    proxy, _ = tapped(IOuter, reply="")
    assert proxy.LIMIT == 5
    assert proxy.read_all.__doc__ == "Reads."
    assert inspect.signature(proxy.read_all) == inspect.signature(IOuter.read_all.__get__(proxy))


def test_abstract_class_as_interface():
    @libbinder.interface("t.IAbstract")
    class IAbstract(abc.ABC):
        @abc.abstractmethod
        def get(self) -> int: ...

    class Concrete(IAbstract):
        def get(self):
            return 3

    proxy = proxy_for(IAbstract, Concrete())
    assert isinstance(proxy, IAbstract)
    assert proxy.get() == 3


@pytest.mark.skipif(sys.version_info < (3, 12), reason="needs the type statement")
def test_type_parameter_syntax():
    namespace = dict(globals())
    exec(
        "@dataclass\nclass Cell[V]:\n    value: V\n"
        "type Cells[V] = list[Cell[V]]\ntype Ids = Cells[Int8]",
        namespace,
    )
    cells = [namespace["Cell"](1)]
    assert echo(namespace["Ids"], cells)[0] == cells


@pytest.mark.parametrize("text", ["{} | {} | None", "AidlList[{} | {}]", "Box[Union[{}, {}]]"])
def test_union_keeps_its_written_order_whatever_was_defined_before(text):
    from typing import Union

    namespace = globals() | {"Union": Union, "AidlList": libbinder.AidlList}
    for order in ("Int32", "str"), ("str", "Int32"):
        source = f"class I:\n    def f(self) -> {text.format(*order)}: ..."
        exec(source, namespace)
        [method] = declaration_of(libbinder.interface("t.I")(namespace["I"])).members
        assert ("int | String" if order[0] == "Int32" else "String | int") in str(method.result)
