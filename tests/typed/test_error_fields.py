"""Exceptions that keep their fields, their class and their code."""

import copy
import errno
import pickle
import traceback
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import ClassVar, Protocol

import pytest

import libbinder
from libbinder import BinderError, ExceptionCode, Parcel, RemoteError, Status
from libbinder._typed.calls import exceptions
from libbinder._typed.codec.writers import write_value
from libbinder._typed.model import error_classes
from libbinder._typed.model.conversions import ANY
from tests.typed.support import proxy_for, tapped


@libbinder.interface("t.IRun")
class IRun(Protocol):
    def run(self) -> None: ...


class Run(IRun):
    def __init__(self, run):
        self.run = run


def raising(error):
    def fail():
        raise error

    return proxy_for(IRun, Run(fail))


def caught_from(proxy):
    with pytest.raises(Exception) as caught:
        proxy.run()
    return caught.value


def relayed(proxy):
    return proxy_for(IRun, Run(proxy.run))


@libbinder.exception("t.OutOfStock")
class OutOfStock(LookupError):
    KIND: ClassVar[str] = "stock"
    item: str
    left: int

    def __init__(self, *, order):
        super().__init__(f"no {order[0]}")
        self.item, self.left = order


@libbinder.exception("t.Discontinued")
class Discontinued(OutOfStock):
    since: "date | None" = None


@libbinder.exception("t.Frozen")
@dataclass(frozen=True)
class Frozen(Exception):
    message: int


@libbinder.exception("t.Missing")
class Missing(FileNotFoundError):
    def __new__(cls, only):
        return super().__new__(cls, errno.ENOENT, "gone", only)


@libbinder.exception("t.Coded")
class Coded(libbinder.ServiceSpecificError):
    owner: libbinder.IBinder


def test_marked_class_arrives_as_itself(caplog):
    for proxy in (direct := raising(OutOfStock(order=("tea", 2)))), relayed(direct):
        error = caught_from(proxy)
        assert (type(error), error.item, error.left, str(error)) == (OutOfStock, "tea", 2, "no tea")
        assert "in fail" in error.remote_traceback
        assert "in fail" in "".join(traceback.format_exception(error))
        assert error.exception_code == ExceptionCode.ILLEGAL_STATE
    assert not caplog.records


def test_whatever_its_constructor_and_its_bases():
    assert caught_from(raising(Frozen(5))) == Frozen(5)
    missing = caught_from(raising(Missing("a.txt")))
    assert (type(missing), missing.errno, missing.filename) == (Missing, errno.ENOENT, "a.txt")
    sent = Coded(7, "seven")
    assert not hasattr(caught_from(raising(sent)), "owner")
    sent.owner = libbinder.BBinder()
    coded = caught_from(raising(sent))
    assert (type(coded), coded.code, str(coded), coded.owner) == (Coded, 7, str(sent), sent.owner)


def test_subclass_of_ours_that_skips_our_constructor():
    @libbinder.exception("t.Busy")
    class Busy(libbinder.ServiceSpecificError):
        seconds: int

        def __init__(self, seconds):
            self.seconds = seconds

    got = caught_from(relayed(raising(Busy(3))))
    assert (type(got), got.seconds, got.code) == (Busy, 3, 0)

    @dataclass
    class Late(libbinder.ServiceSpecificError):
        code: int
        message: str
        seconds: int  # Legal only while those two inherit no default.

    assert str(caught_from(raising(Late(7, "late", 3)))) == "late (code 7)"


def test_caller_gets_the_nearest_class_that_it_knows(monkeypatch):
    class Unmarked(Discontinued):
        pass

    proxy = raising(Unmarked(order=("tea", 0)))
    assert type(caught_from(proxy)) is Discontinued
    monkeypatch.delitem(error_classes.by_name, "t.Discontinued")
    assert type(caught_from(proxy)) is OutOfStock
    monkeypatch.delitem(error_classes.by_name, "t.OutOfStock")
    unknown = caught_from(proxy)
    assert isinstance(unknown, LookupError) and isinstance(unknown, RemoteError)
    assert (str(unknown), unknown.remote_type.endswith(".Unmarked")) == ("no tea", True)
    monkeypatch.undo()
    assert caught_from(raising(unknown)).item == "tea"  # It passed through a stranger whole.


def test_field_that_cannot_be_sent_is_logged_and_the_error_still_arrives(caplog):
    error = caught_from(raising(OutOfStock(order=("tea", "two"))))
    assert isinstance(error, LookupError) and str(error) == "no tea"
    assert "t.OutOfStock cannot arrive as itself: its fields['left']: expected int" in caplog.text


def test_message_of_a_marked_class_stays_text():
    error = caught_from(raising(OutOfStock(order=("\x1b[2J", 0))))
    assert error.item == "\x1b[2J" and "\x1b" not in "".join(traceback.format_exception(error))


def test_fields_that_a_marked_class_prints_stay_text():
    @libbinder.exception("t.Loud")
    class Loud(Exception):
        item: str

        def __str__(self):
            return f"no {self.item}"

    loud, missing = Loud(), Missing("a.txt")
    loud.item = missing.strerror = "\x1b[2J"
    for sent, name in (loud, "item"), (missing, "strerror"):
        got = caught_from(raising(sent))
        assert isinstance(got, type(sent)) and getattr(got, name) == "\x1b[2J"
        assert str(got) == str(sent).replace("\x1b", r"\x1b")


def test_peer_cannot_have_a_traceback_draw_a_huge_line():
    fields = {"class": "SyntaxError", "text": "a", "lineno": 1, "offset": 1, "end_offset": 10**7}
    write_value(ANY, rest := Parcel(), fields | {"end_lineno": 1})
    status = Status(ExceptionCode.ILLEGAL_STATE, "why", 0, "Python exception X (Exception)")
    error = caught_from(answering(status, bytes(rest)))
    assert (error.offset, error.end_offset) == (1, None)
    assert len("".join(traceback.format_exception_only(error))) < 1000


def test_misuse():
    with pytest.raises(TypeError, match="with a name"):
        libbinder.exception(OutOfStock)
    with pytest.raises(TypeError, match="not an Exception"):
        libbinder.exception("t.X")(KeyboardInterrupt)
    with pytest.raises(TypeError, match=r"Bad\.span: range cannot be sent"):

        @libbinder.exception("t.Bad")
        class Bad(Exception):
            span: range


def raised_by(code):
    try:
        exec(code)
    except Exception as error:
        return error


@pytest.mark.parametrize(
    ("error", "names"),
    [
        (KeyError("abc"), ""),
        (KeyError((1, Path("a"))), ""),
        (ValueError(), ""),
        (ValueError("a", 2), ""),
        (raised_by("open('/no/such')"), "errno strerror filename"),
        (OSError(errno.EXDEV, "far", Path("a"), None, b"b"), "errno filename filename2"),
        (BlockingIOError(errno.EAGAIN, "full", 3), "characters_written"),
        (raised_by("import no_such"), "name path msg"),
        (raised_by("(1).nope"), "name"),
        (raised_by("nope"), "name"),
        (raised_by("b'\\xff'.decode()"), "encoding object start end reason"),
        (raised_by("1 +* 2"), "msg lineno offset filename text"),
    ],
    ids=repr,
)
def test_builtin_keeps_its_fields(error, names):
    direct = caught_from(raising(error))
    copies = copy.copy(direct), pickle.loads(pickle.dumps(direct))
    for got in direct, caught_from(relayed(raising(error))), *copies:
        assert isinstance(got, type(error)) and isinstance(got, RemoteError)
        assert (str(got), repr(got)) == (str(error), repr(error))
        for name in "args", *names.split():
            assert getattr(got, name) == getattr(error, name)
        assert traceback.format_exception(got)


def test_group_keeps_its_members():
    inner = ExceptionGroup("inner", [KeyError("k"), raised_by("open('/no/such')")])
    sent = ExceptionGroup("outer", [inner, ValueError("v")])
    direct = caught_from(raising(sent))
    for got in direct, caught_from(relayed(raising(sent))), pickle.loads(pickle.dumps(direct)):
        assert isinstance(got, ExceptionGroup) and isinstance(got, RemoteError)
        assert (repr(got), str(got), got.message) == (repr(sent), str(sent), str(sent))
        assert got.exceptions[0].exceptions[1].filename == "/no/such"
        assert got.exceptions[1].exception_code == ExceptionCode.ILLEGAL_ARGUMENT


def test_marked_member_of_a_group_is_caught_by_its_class():
    try:
        raising(ExceptionGroup("\x1b[2J", [OutOfStock(order=("tea", 2))])).run()
    except* OutOfStock as group:
        caught = group
    assert caught.exceptions[0].left == 2
    assert "\x1b" not in "".join(traceback.format_exception(caught))


def test_group_that_is_too_large_or_deep_arrives_without_its_members():
    wide = ExceptionGroup("wide", [ValueError("x" * 1000)] * 100)
    got = caught_from(raising(wide))
    assert (type(got), str(got)) == (RemoteError, str(wide))
    deep = ValueError()
    for _ in range(2000):
        deep = ExceptionGroup("deep", [deep])
    assert str(exceptions.from_row(exceptions.to_row(deep))) == str(deep)


MEMBER = (-5, "why", 0, "", b"")


@pytest.mark.parametrize(
    "group",
    [5, ("t", []), (5, [MEMBER]), ("t", [(*MEMBER[:4], 2**40)]), ("t", [MEMBER] * 5000)],
    ids=range(5),
)
def test_group_that_makes_no_sense_does_not_hide_the_error(group):
    write_value(ANY, rest := Parcel(), {"group": group})
    status = Status(ExceptionCode.ILLEGAL_STATE, "why", 0, "Python exception X (Exception)")
    error = caught_from(answering(status, bytes(rest)))
    assert (type(error), str(error)) == (RemoteError, "why")
    assert error.__notes__[0].startswith("Its fields could not be read")


def test_args_that_are_objects_large_or_hidden_stay_behind():
    class Discreet(ValueError):
        def __str__(self):
            return "wrong password"

    for error in KeyError(object()), KeyError(libbinder.BBinder()), Discreet("hunter2"):
        assert caught_from(raising(error)).args == (str(error),)
    assert len(caught_from(raising(KeyError("x" * 10**6))).args[0]) < 10**5


def answering(status, rest=b""):
    reply = Parcel()
    status.write_to(reply)
    return tapped(IRun, reply=(bytes(reply) + rest).hex())[0]


@pytest.mark.parametrize("code", [*(each for each in ExceptionCode if each), -42])
def test_code_passes_through_a_python_service(code):
    error = caught_from(relayed(relayed(answering(Status(code, "why", 9)))))
    assert (error.exception_code, error.message) == (code, "why")


@pytest.mark.parametrize("rest", ["ffffff7f", "01000000ffffffff", "010000000100000005000000"])
def test_fields_that_make_no_sense_do_not_hide_the_error(rest):
    status = Status(ExceptionCode.ILLEGAL_STATE, "why", 0, "Python exception KeyError (KeyError)")
    error = caught_from(answering(status, bytes.fromhex(rest)))
    assert isinstance(error, KeyError) and isinstance(error, BinderError) and str(error) == "why"


def test_marked_class_whose_words_need_an_unannotated_attribute():
    @libbinder.exception("t.Wordy")
    class Wordy(Exception):
        def __init__(self, reason):
            self.reason = reason

        def __str__(self):
            return f"because {self.reason}"

    got = caught_from(raising(Wordy("of rain")))
    assert (isinstance(got, Wordy), str(got)) == (True, "because of rain")
