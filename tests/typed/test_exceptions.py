import errno
import os
import pickle
import traceback
from typing import Protocol

import pytest

import libbinder
from libbinder import (
    BinderError,
    DeadObjectError,
    ExceptionCode,
    Parcel,
    RemoteError,
    ServiceSpecificError,
    Status,
    StatusCode,
)
from libbinder._base.context import calling_identity
from tests.typed.support import proxy_for, tapped


@libbinder.interface("t.IFail")
class IFail(Protocol):
    def call(self) -> int: ...

    @libbinder.oneway
    def tell(self) -> None: ...


class Failing(IFail):
    def __init__(self, error):
        self.error = error

    def call(self):
        raise self.error

    tell = call


class OutOfStock(LookupError):
    pass


def raised_by(error):
    with pytest.raises(BinderError) as caught:
        proxy_for(IFail, Failing(error)).call()
    return caught.value


def raised_for(status):
    status.write_to(reply := Parcel())
    with pytest.raises(RemoteError) as caught:
        tapped(IFail, reply=bytes(reply).hex())[0].call()
    return caught.value


@pytest.mark.parametrize(
    ("error", "code", "natural", "logged"),
    [
        (PermissionError("no"), ExceptionCode.SECURITY, PermissionError, False),
        (ValueError("no"), ExceptionCode.ILLEGAL_ARGUMENT, ValueError, False),
        (TypeError("no"), ExceptionCode.ILLEGAL_ARGUMENT, TypeError, True),
        (NotImplementedError(), ExceptionCode.UNSUPPORTED_OPERATION, NotImplementedError, False),
        (RuntimeError("no"), ExceptionCode.ILLEGAL_STATE, RuntimeError, False),
        (KeyError("k"), ExceptionCode.ILLEGAL_STATE, KeyError, True),
        (OutOfStock("no"), ExceptionCode.ILLEGAL_STATE, LookupError, True),
        (
            UnicodeDecodeError("a", b"", 0, 1, "r"),
            ExceptionCode.ILLEGAL_ARGUMENT,
            ValueError,
            False,
        ),
        (ExceptionGroup("g", [OSError()]), ExceptionCode.ILLEGAL_STATE, RemoteError, True),
    ],
)
def test_exceptions_come_out_as_natural_types(error, code, natural, logged, caplog):
    remote = raised_by(error)
    assert isinstance(remote, natural)
    assert (remote.exception_code, str(remote)) == (code, str(error))
    assert remote.remote_type.endswith(type(error).__name__)
    assert bool(caplog.records) == logged


def test_every_builtin_exception_can_cross_and_be_shown():
    import builtins

    for name, cls in vars(builtins).items():
        if isinstance(cls, type) and issubclass(cls, Exception):
            remote = raised_for(Status(-5, "text", 0, f"Python exception x.Y ({name})"))
            assert "text" in traceback.format_exception(remote)[-1]
            assert not isinstance(remote, StopIteration)
            assert pickle.loads(pickle.dumps(remote)).remote_type == "x.Y"


@pytest.mark.parametrize("name", ["SystemExit", "KeyboardInterrupt", "exec", "nothing"])
def test_peer_cannot_pick_anything_but_an_exception(name):
    assert isinstance(raised_for(Status(-5, "", 0, f"Python exception X ({name})")), RuntimeError)


def test_service_specific_error():
    remote = raised_by(ServiceSpecificError(42, "no"))
    assert (type(remote), remote.code, remote.message) == (ServiceSpecificError, 42, "no")
    from_android = "f8ffffff 02000000 6e006f00 00000000 00000000 2a000000"
    with pytest.raises(ServiceSpecificError, match=r"no \(code 42\)"):
        tapped(IFail, reply=from_android)[0].call()


@pytest.mark.parametrize(
    ("code", "natural"),
    [
        (-1, PermissionError),
        (-2, ValueError),
        (-3, ValueError),
        (-4, TypeError),
        (-77, RuntimeError),
    ],
)
def test_codes_from_other_languages(code, natural):
    remote = raised_for(Status(code, "why"))
    assert isinstance(remote, natural)
    assert (remote.exception_code, remote.remote_type, remote.__cause__) == (code, None, None)


def test_errno_crosses():
    remote = raised_by(FileNotFoundError(errno.ENOENT, "gone", "name"))
    assert isinstance(remote, FileNotFoundError)
    assert remote.errno == errno.ENOENT


def test_traceback_is_shown_only_to_the_same_uid():
    assert "raise self.error" in "".join(traceback.format_exception(raised_by(OutOfStock())))
    token = calling_identity.set((1, os.geteuid() + 1, False))
    try:
        remote = raised_by(OutOfStock())
    finally:
        calling_identity.reset(token)
    assert remote.remote_traceback is None
    assert "OutOfStock" in str(remote.__cause__)


def test_binder_error_is_the_status_unless_it_came_from_another_call():
    assert raised_by(BinderError(StatusCode.NO_INIT)).status == StatusCode.NO_INIT
    relayed = raised_by(DeadObjectError())
    assert not isinstance(relayed, DeadObjectError)
    assert relayed.remote_type.endswith("DeadObjectError")


def test_a_services_own_kind_of_binder_error_is_the_status():
    class Busy(BinderError):
        pass

    remote = raised_by(Busy(StatusCode.WOULD_BLOCK))
    assert (type(remote), remote.status) == (BinderError, StatusCode.WOULD_BLOCK)


def test_exception_passes_through_a_second_service():
    relayed = raised_by(raised_by(OutOfStock("none left")))
    assert isinstance(relayed, LookupError)
    assert (str(relayed), relayed.remote_type.rpartition(".")[2]) == ("none left", "OutOfStock")


def test_peer_text_stays_text(caplog):
    remote = raised_by(OutOfStock("\x1b[2J\nERROR forged"))
    assert "\x1b" not in "".join(traceback.format_exception(remote)) + caplog.text
    assert "\nERROR forged" not in caplog.text
    assert remote.message.startswith("\x1b")


def test_huge_message_is_cut():
    assert len(raised_by(ValueError("x" * 10**6)).message) == 32_000


def test_oneway_exception_is_logged(caplog):
    proxy_for(IFail, Failing(ValueError("lost otherwise"))).tell()
    assert "IFail.tell() raised ValueError" in caplog.text
    assert "lost otherwise" in caplog.text


def test_wrong_result_is_the_services_fault(caplog):
    class Forgetful(IFail):
        def call(self):
            pass

    with pytest.raises(
        TypeError, match=r"IFail\.call\(\) result: expected int, got None"
    ) as caught:
        proxy_for(IFail, Forgetful()).call()
    assert caught.value.exception_code == ExceptionCode.ILLEGAL_STATE
    assert "has a result that cannot be sent" in caplog.text
