"""The same declarations, with annotations as strings and as Python 3.14 defers them."""

import inspect
import sys
import textwrap
import types

import pytest

from libbinder._typed.model.declare import declaration_of
from tests.typed.support import echo, proxy_for

PRELUDE = """
import datetime
from enum import IntEnum
from dataclasses import dataclass, field
from typing import *
import libbinder
from libbinder import *
"""
needs_3_14 = pytest.mark.skipif(sys.version_info < (3, 14), reason="needs deferred annotations")


@pytest.fixture(
    params=[
        pytest.param("from __future__ import annotations", id="strings"),
        pytest.param("", id="deferred", marks=needs_3_14),
    ]
)
def define(request, monkeypatch):
    """Runs source text as a module, and gives that."""
    module = types.ModuleType("styled")
    monkeypatch.setitem(sys.modules, "styled", module)

    def define(source):
        exec(request.param + PRELUDE + textwrap.dedent(source), vars(module))
        return module

    return define


def fields_of(cls):
    return {member.name: str(member.type) for member in declaration_of(cls).members}


def test_names_that_are_defined_later(define):
    m = define("""
        @interface("t.ITrees")
        class ITrees(Protocol):
            def mirror(self, tree: Tree, other: ITrees | None = None) -> Tree: ...
            def fill(self, nodes: Out[list[Node]]) -> int | Pair: ...

        @parcelable("t.Tree")
        @dataclass
        class Tree:
            children: list[Node]
            parent: Tree | None = None

        class Node(TaggedUnion, name="t.Node"):
            leaf: Box[Int8]
            tree: Tree

        class Pair(NamedTuple):
            first: Annotated[list[Box[Int32]], Length(1)]
            rest: Pair | None

        T = TypeVar("T")

        @dataclass
        class Box(Generic[T]):
            item: T

        class Trees(ITrees):
            def mirror(self, tree, other=None):
                return Tree(tree.children[::-1], tree)

            def fill(self, nodes):
                nodes[0] = Node(leaf=Box(3))
                return Pair([Box(4)], Pair([Box(5)], None))
    """)
    trees = proxy_for(m.ITrees, m.Trees())
    tree = m.Tree([m.Node(leaf=m.Box(1)), m.Node(tree=m.Tree([]))])
    assert trees.mirror(tree) == m.Tree(tree.children[::-1], tree)
    nodes = [m.Node()]
    assert trees.fill(nodes) == ([m.Box(4)], ([m.Box(5)], None))
    assert nodes == [m.Node(leaf=m.Box(3))]
    assert list(inspect.signature(trees.mirror).parameters) == ["tree", "other"]


def test_a_member_does_not_hide_the_type_of_its_name(define):
    m = define("""
        @interface("t.IFiles")
        class IFiles(Protocol):
            def list(self, more: Later) -> list[str]: ...
            def bytes(self, names: list[str]) -> bytes: ...

        @dataclass
        class Later:
            bytes: bytes = b""
            str: str = ""
            libbinder: libbinder.Int8 = 0

        class Value(TaggedUnion):
            int: int
            float: float = 0.5

        class Chunk(NamedTuple):
            data: bytes
            bytes: Int32 = 0
    """)
    assert fields_of(m.Chunk) == {"data": "byte[]", "bytes": "int"}
    assert [str(each.result) for each in declaration_of(m.IFiles).members] == ["String[]", "byte[]"]
    assert fields_of(m.Later) == {"bytes": "byte[]", "str": "String", "libbinder": "byte"}
    assert fields_of(m.Value) == {"int": "long", "float": "double"}


def test_a_name_for_type_checkers_alone_spoils_no_other_annotation(define):
    m = define("""
        if TYPE_CHECKING:
            from absent import Cache

        @parcelable("t.Item")
        @dataclass
        class Item:
            cache: ClassVar[Cache]
            LIMIT: ClassVar[Int32] = 5
            count: Int32
    """)
    assert fields_of(m.Item) == {"count": "int"}
    assert [(each.name, str(each.type)) for each in declaration_of(m.Item).constants] == [
        ("LIMIT", "int")
    ]


def test_nested_classes_see_their_siblings(define):
    m = define("""
        @interface("t.IOuter")
        class IOuter(Protocol):
            class Kind(IntEnum):
                ONE = 1

            @dataclass
            class Item:
                kind: IOuter.Kind
                either: str | Kind

            def get(self) -> Item: ...
    """)
    item = m.IOuter.Item(m.IOuter.Kind.ONE, m.IOuter.Kind.ONE)
    assert echo(m.IOuter.Item, item)[0].either is m.IOuter.Kind.ONE


def test_fields_are_inherited_with_their_type_arguments(define):
    m = define("""
        T = TypeVar("T")

        @dataclass
        class Base(Generic[T]):
            item: T

        class Middle(Base[Int8]):
            pass

        @dataclass(slots=True)
        class Derived(Middle):
            next: Derived | None
    """)
    assert fields_of(m.Derived)["item"] == "byte"
    chain = m.Derived(1, m.Derived(2, None))
    assert echo(m.Derived, chain)[0] == chain


def test_a_class_that_is_defined_again_refers_to_itself(define):
    source = """
        @parcelable("t.Link")
        @dataclass
        class Link:
            next: Link | None = None
    """
    define(source)
    link = define(source).Link
    assert type(echo(link, link(link()))[0].next) is link


def test_types_that_are_local_to_a_function(define):
    m = define("""
        def make():
            @interface("t.ILocal")
            class ILocal(Protocol):
                def get(self) -> list[Point]: ...

            @dataclass
            class Point:
                x: Int32

            class Local(ILocal):
                def get(self):
                    return [Point(7)]

            return ILocal, Local()
    """)
    assert proxy_for(*m.make()).get()[0].x == 7


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("x: Later, y: range", "parameter y: range"),
        ("x: datetime.date.absent", "parameter x: .* no attribute 'absent'"),
    ],
)
def test_a_fault_is_named_at_definition(define, parameters, message):
    with pytest.raises(TypeError, match=message):
        define(f"""
            @interface("t.IBad")
            class IBad(Protocol):
                def f(self, {parameters}) -> None: ...
        """)


def test_a_name_that_is_never_defined_is_named_at_first_use(define):
    m = define("""
        @interface("t.ILater")
        class ILater(Protocol):
            def f(self, x: int | list[Missing]) -> None: ...
    """)
    with pytest.raises(TypeError, match="parameter x: name 'Missing' is not defined"):
        declaration_of(m.ILater)


def test_fields_without_a_dataclass_are_refused(define):
    with pytest.raises(TypeError, match="put @dataclass under @parcelable"):
        define("""
            @parcelable("t.Forgot")
            class Forgot:
                x: Later
        """)
