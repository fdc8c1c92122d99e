"""attrs classes, pydantic models and msgspec structs."""

import dataclasses
from datetime import date
from typing import Annotated, ClassVar, Generic, Protocol, TypeVar

import attr
import attrs
import msgspec
import pydantic
import pytest

import libbinder
from libbinder import InOut, Int32
from tests.typed.support import decode, echo, echo_interface, echo_service, proxy_for

T = TypeVar("T")


@libbinder.parcelable("t.Attrs")
@attrs.define
class Attrs:
    count: Int32 = attrs.field(validator=attrs.validators.gt(0))
    tags: set[str] = attrs.Factory(lambda: {"default"})
    next: "Attrs | None" = None


@libbinder.parcelable("t.Model")
class Model(pydantic.BaseModel):
    LIMIT: ClassVar[int] = 5

    count: Int32 = pydantic.Field(gt=0)
    tags: set[str] = pydantic.Field(default_factory=lambda: {"default"})
    next: "Model | None" = None


@libbinder.parcelable("t.Struct")
class Struct(msgspec.Struct, rename="camel"):
    count: Annotated[Int32, msgspec.Meta(gt=0)]
    tags: set[str] = msgspec.field(default_factory=lambda: {"default"})
    next: "Struct | None" = None


@pydantic.dataclasses.dataclass
class Checked:
    count: Annotated[Int32, pydantic.Field(gt=0)]
    tags: set[str] = dataclasses.field(default_factory=lambda: {"default"})
    next: "Checked | None" = None


@dataclasses.dataclass
class Plain:
    count: Int32
    tags: set[str]
    next: "Plain | None"


@attrs.frozen(cache_hash=True, kw_only=True)
class Doubled:
    _secret: int = attrs.field(converter=lambda number: 2 * number)
    derived: int = attrs.field(init=False, default=attrs.Factory(lambda self: 1, takes_self=True))


@attr.s
class OldStyle:
    size = attr.ib(type=int)


class Aliased(pydantic.BaseModel, frozen=True, strict=True):
    first: date = pydantic.Field(alias="second")
    second: int = pydantic.Field(alias="first")


class Page(pydantic.BaseModel, Generic[T]):
    items: list[T]


class Holder(msgspec.Struct, Generic[T], frozen=True, kw_only=True):
    label: str = ""
    held: T


EACH = pytest.mark.parametrize("cls", [Attrs, Model, Struct, Checked])


@EACH
def test_has_the_bytes_of_a_dataclass(cls):
    value = cls(count=1, tags={"a"}, next=cls(count=2))
    got, data = echo(cls, value)
    assert (type(got), got) == (cls, value)
    assert data == echo(Plain, Plain(1, {"a"}, Plain(2, {"default"}, None)))[1]


@EACH
def test_own_validation_runs_on_arrival(cls):
    careless = proxy_for(echo_interface(Plain), echo_service(cls)[1])
    with pytest.raises(ValueError, match="count") as caught:
        careless.echo(Plain(1, set(), Plain(0, set(), None)))
    assert isinstance(caught.value, libbinder.RemoteError)


@EACH
def test_fields_that_the_sender_lacks_get_their_defaults(cls):
    assert decode(cls, "01000000 08000000 07000000") == cls(count=7)


@EACH
def test_is_filled_as_an_out_parameter(cls):
    @libbinder.interface("t.IBump")
    class IBump(Protocol):
        def bump(self, value: InOut[cls]) -> None: ...

    class Bump(IBump):
        def bump(self, value):
            value.count += 1

    proxy_for(IBump, Bump()).bump(value := cls(count=1))
    assert value == cls(count=2)


@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        (set[Doubled], {Doubled(secret=2)}),
        (OldStyle, OldStyle(3)),
        (Aliased, Aliased(second=date.max, first=1)),
        (Page[date], Page[date](items=[date.min])),
        (pydantic.RootModel[list[int]], pydantic.RootModel[list[int]]([1])),
        (Holder[libbinder.IBinder], Holder(held=libbinder.BBinder())),
        (Model | Struct | Attrs, Struct(1)),
    ],
)
def test_arrives_equal(annotation, value):
    assert echo(annotation, value)[0] == value


def test_hooks_run_on_arrival():
    seen = []

    @attrs.define
    class A:
        def __attrs_post_init__(self):
            seen.append("attrs")

    class S(msgspec.Struct):
        def __post_init__(self):
            seen.append("msgspec")

    decode(tuple[A, S], "01000000 14000000 01000000 04000000 01000000 04000000")
    assert seen == ["attrs", "msgspec"]


def test_what_would_be_lost_is_refused():
    class Open(pydantic.BaseModel, extra="allow"):
        pass

    with pytest.raises(TypeError, match="allows extra fields"):
        echo_interface(Open)
    with pytest.raises(TypeError, match="filled in place"):
        echo_interface(InOut[Aliased])


def test_pydantic_s_own_types_arrive_equal():
    class Account(pydantic.BaseModel):
        since: pydantic.AwareDatetime
        born: pydantic.PastDate
        home: pydantic.HttpUrl
        store: pydantic.PostgresDsn
        password: pydantic.SecretStr
        key: pydantic.SecretBytes
        extra: pydantic.JsonValue
        photos: list[pydantic.Base64Bytes]
        sizes: pydantic.Json[list[int]]
        host: pydantic.IPvAnyAddress
        nets: list[pydantic.IPvAnyNetwork]
        quota: pydantic.ByteSize

    sent = Account(
        since="2026-01-01T00:00Z",
        born="2000-01-01",
        home="https://example.com/a",
        store="postgres://example.com/db",
        password="hunter2",
        key=b"k",
        extra={"a": [1, None]},
        photos=[b"WVdKag=="],  # Which is base64 twice over.
        sizes="[1, 2]",
        host="::1",
        nets=["10.0.0.0/8"],
        quota="1KiB",
    )
    assert echo(Account, sent)[0] == sent
    with pytest.raises(ValueError, match="should have timezone info"):
        echo(Account, sent.model_copy(update={"since": sent.since.replace(tzinfo=None)}))


def test_pydantic_field_at_its_default_counts_as_unset():
    class Patch(pydantic.BaseModel):
        id: int
        name: str | None = None
        size: int = 1
        tags: list[str] = pydantic.Field(default_factory=list)

    assert echo(Patch, Patch(id=0, size=2))[0].model_fields_set == {"id", "size"}


def test_msgspec_s_unset():
    class Patch(msgspec.Struct):
        name: str | msgspec.UnsetType | None = msgspec.UNSET

    for sent in Patch(), Patch(None), Patch("a"):
        assert echo(Patch, sent)[0] == sent
