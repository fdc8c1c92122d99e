"""Special methods and properties in an interface."""

from __future__ import annotations

import abc
import asyncio
import functools
from collections.abc import AsyncIterator, Iterator, Sized
from typing import TYPE_CHECKING, Protocol, Self, overload

import pytest

import libbinder
from libbinder._typed.model.declare import declaration_of
from tests.typed.support import proxy_for, tapped

if TYPE_CHECKING:
    from types import TracebackType


@libbinder.interface("t.IStore")
class IStore(Protocol):
    def __len__(self) -> int: ...
    def first(self) -> None: ...
    def __call__(self, text: str, times: int = 2) -> str: ...
    def __getitem__(self, key: str, /) -> Later: ...
    def __setitem__(self, key: str, value: int) -> None: ...
    def __delitem__(self, key: str) -> None: ...
    def __contains__(self, key: str) -> bool: ...
    def __iter__(self) -> Iterator[str]: ...
    def __enter__(self) -> Self: ...
    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> bool | None: ...

    @property
    def limit(self) -> int:
        """The most that it holds."""

    @limit.setter
    def limit(self, value: int) -> None: ...
    @property
    def name(self) -> str: ...
    def set_limit(self) -> None: ...

    @property
    def room(self) -> int:
        return self.limit - len(self)

    def __str__(self) -> str:
        return f"a store of {len(self)}"

    def __add__(self, other: int) -> int: ...
    def __reversed__(self) -> TracebackType: ...


Later = int


class Store(dict, IStore):
    limit = 10

    def __call__(self, text, times=2):
        return text * times

    def __enter__(self):
        return self

    def __exit__(self, kind, error, trace):
        self.left_with = kind, error
        return isinstance(error, KeyError) and "swallowed"


@pytest.fixture
def pair():
    return proxy_for(IStore, store := Store()), store


def test_container_and_call(pair, caplog):
    proxy, store = pair
    proxy["a"], proxy["b"] = 1, 2
    del proxy["b"]
    assert (store, proxy["a"], len(proxy), list(proxy)) == ({"a": 1}, 1, 1, ["a"])
    assert ("a" in proxy, "b" in proxy, proxy("x"), proxy("x", times=3)) == (1, 0, "xx", "xxx")
    assert asyncio.run(libbinder.call_async(proxy, "y")) == "yy"
    with pytest.raises(KeyError) as caught:
        proxy["b"]
    assert caught.value.args == ("b",)
    assert not caplog.records  # A missing key is an answer, and no fault of the service's.


def test_properties(pair):
    proxy, store = pair
    proxy.limit += 1
    assert (proxy.limit, store.limit, type(proxy).limit.__doc__) == (11, 11, IStore.limit.__doc__)
    with pytest.raises(AttributeError):
        proxy.name = "x"
    with pytest.raises(NotImplementedError, match=r"Store lacks IStore\.name"):
        proxy.name  # noqa: B018
    with pytest.raises(TypeError, match=r"IStore\.limit argument value: expected int"):
        proxy.limit = "x"


def test_one_with_a_body_runs_here():
    proxy, tap = tapped(IStore, Store())
    assert (proxy.room, str(proxy)) == (10, "a store of 0")
    assert tap.code == 1_000_001


def test_context_manager(pair):
    proxy, store = pair
    with proxy as entered:
        assert entered is store
    assert store.left_with == (None, None)
    with proxy:
        raise KeyError("k")
    kind, error = store.left_with
    assert (issubclass(kind, KeyError), error.args, error.remote_traceback) == (True, ("k",), None)
    with pytest.raises(KeyboardInterrupt), proxy:
        raise KeyboardInterrupt
    assert store.left_with[1].remote_type == "KeyboardInterrupt"


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda proxy: proxy + 1, r"IStore.__add__ cannot be called on a proxy: Binder does not"),
        (reversed, r"__reversed__ cannot be called on a proxy: .*'TracebackType' is not defined"),
    ],
)
def test_one_that_cannot_be_carried_says_so(pair, use, message):
    with pytest.raises(TypeError, match=message):
        use(pair[0])


def test_attribute_hooks_say_that_they_are_not_carried():
    @libbinder.interface("t.IStore")
    class IOpen(Protocol):
        def __len__(self) -> int: ...
        def __getattr__(self, name: str) -> int: ...
        def __setattr__(self, name: str, value: int) -> None: ...

    proxy = proxy_for(IOpen, Store(a=1))
    assert (len(proxy), hasattr(proxy, "size")) == (1, False)
    with pytest.raises(AttributeError, match=r"IOpen.__getattr__ cannot be called on a proxy"):
        proxy.size  # noqa: B018
    with pytest.raises(TypeError, match=r"IOpen.__setattr__ cannot be called on a proxy"):
        proxy.size = 1


def test_codes_come_after_the_ordinary_ones_and_stay_when_more_are_added():
    codes = {method.name: method.code for method in declaration_of(IStore).members}
    assert (codes.pop("first"), codes.pop("set_limit")) == (1, 2)
    assert min(codes.values()) > 2
    assert {"limit", "set_limit_", "name", "__len__"} <= codes.keys()

    @libbinder.interface("t.IStore")
    class IOlder(Protocol):
        def __len__(self) -> int: ...

    assert len(proxy_for(IOlder, Store(a=1))) == 1


def test_interfaces_that_were_valid_still_are():
    @libbinder.interface("t.IOld", names={"__len__": "size"})
    class IOld(Sized, abc.ABC):
        def __len__(self) -> int: ...
        def __contains__(self, key): ...
        def __init__(self, *args): ...
        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

    class Duck:
        def __len__(self):
            return 3

    class Old(Duck, IOld):
        pass

    assert [each.code for each in declaration_of(IOld).members if each.name == "size"] == [1]
    assert libbinder.as_binder(Duck(), IOld).get_interface_descriptor() == "t.IOld"
    with proxy_for(IOld, Old()) as proxy:
        assert len(proxy) == 3
    with pytest.raises(TypeError, match="parameter key: it has no annotation"):
        1 in proxy  # noqa: B015


def test_abstract_ones_are_carried():
    @libbinder.interface("t.IAbstract")
    class IAbstract(abc.ABC):
        @abc.abstractmethod
        def __len__(self) -> int:
            return 0

        @property
        def size(self) -> int:
            raise NotImplementedError

    class Real(IAbstract):
        size = 4

        def __len__(self):
            return 3

    proxy = proxy_for(IAbstract, Real())
    assert (len(proxy), proxy.size) == (3, 4)


def test_async_context_manager_and_iteration():
    @libbinder.interface("t.IFeed")
    class IFeed(Protocol):
        async def __aenter__(self) -> int: ...
        async def __aexit__(self, *error) -> None: ...
        def __aiter__(self) -> AsyncIterator[int]: ...

    class Feed(IFeed):
        async def __aenter__(self):
            return 1

        async def __aexit__(self, kind, error, trace):
            return isinstance(error, KeyError)

        async def __aiter__(self):
            yield 2

    async def main():
        serving, feed = asyncio.create_task(libbinder.serve_async()), proxy_for(IFeed, Feed())
        async with feed as first:
            items = [first, *[item async for item in feed]]
            raise KeyError
        serving.cancel()
        return items

    assert asyncio.run(main()) == [1, 2]


def test_exit_is_not_asked_of_a_service_that_has_none():
    @libbinder.interface("t.IQuiet")
    class IQuiet(Protocol):
        def __enter__(self):
            return self

        def __exit__(self, *_):
            return None

    @libbinder.interface("t.IQuiet")
    class IOlder(Protocol):
        pass

    for service in libbinder.as_binder(Store(), IOlder), libbinder.as_binder({}, IQuiet):
        with pytest.raises(ZeroDivisionError), proxy_for(IQuiet, service):
            raise ZeroDivisionError


def test_cached_property_and_overloads_say_why_they_are_not_carried():
    @libbinder.interface("t.IOdd")
    class IOdd(Protocol):
        @functools.cached_property
        def size(self) -> int: ...
        @overload
        def __getitem__(self, key: int) -> int: ...
        @overload
        def __getitem__(self, key: str) -> str: ...

    proxy = tapped(IOdd, reply="")[0]
    with pytest.raises(TypeError, match="a cached_property is not carried; use property"):
        proxy.size  # noqa: B018
    with pytest.raises(TypeError, match="it has overloads; declare it once"):
        proxy[0]
