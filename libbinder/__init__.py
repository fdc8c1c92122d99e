"""Android's Binder for any Linux machine. Its public names are here, and in `libbinder.android`."""

from libbinder._base.codes import (
    DEBUG_PID_TRANSACTION,
    DESCRIBE_TRANSACTION,
    DUMP_TRANSACTION,
    EXTENSION_TRANSACTION,
    FIRST_CALL_TRANSACTION,
    FLAG_CLEAR_BUF,
    FLAG_ONEWAY,
    INTERFACE_TRANSACTION,
    LAST_CALL_TRANSACTION,
    PING_TRANSACTION,
)
from libbinder._base.context import Caller, call_cancelled, caller, timeout
from libbinder._base.errors import (
    BinderError,
    CallTimeoutError,
    DeadObjectError,
    DriverUnavailableError,
    ParcelError,
    ReceiverFullError,
    ServiceNotFoundError,
    StatusCode,
    TransactionTooLargeError,
)
from libbinder._core.process_state import FreezeInfo, ProcessState
from libbinder._core.proxy import BpBinder
from libbinder._core.thread_state import IPCThreadState
from libbinder._objects.binder import BBinder
from libbinder._objects.fields import wire_fields
from libbinder._objects.interface import BnInterface, BpInterface
from libbinder._objects.memory import IMemory, IMemoryHeap, MemoryBase, MemoryHeapBase
from libbinder._parcel import ExceptionCode, IBinder, IInterface, Parcel, Status
from libbinder._services.client import ServiceManager, default_service_manager
from libbinder._services.interfaces import (
    IClientCallback,
    IServiceCallback,
    IServiceManager,
    ServiceDebugInfo,
)
from libbinder._services.simple import add_service, get_service, serve
from libbinder._spawn.entry import spawn
from libbinder._typed.calls.awaiting import async_method, call_async, serve_async, wait_for_death
from libbinder._typed.calls.exceptions import RemoteError, ServiceSpecificError
from libbinder._typed.calls.objects import (
    as_binder,
    get_interface_hash,
    get_interface_version,
    interface_cast,
)
from libbinder._typed.calls.outs import collect_outs, set_out
from libbinder._typed.model import framework as _framework
from libbinder._typed.model.aliases import (
    UNSET,
    AidlList,
    Char,
    CharSequence,
    FileDescriptor,
    Float32,
    Float64,
    InOut,
    Int8,
    Int32,
    Int64,
    Length,
    Out,
)
from libbinder._typed.model.declare import enum, parcelable, register_parcelable
from libbinder._typed.model.error_classes import exception
from libbinder._typed.model.files import ParcelFileDescriptor
from libbinder._typed.model.holder import ParcelableHolder
from libbinder._typed.model.interfaces import cancellable, interface, oneway, transaction_code
from libbinder._typed.model.unions import TaggedUnion

__all__ = [
    "DEBUG_PID_TRANSACTION",
    "DESCRIBE_TRANSACTION",
    "DUMP_TRANSACTION",
    "EXTENSION_TRANSACTION",
    "FIRST_CALL_TRANSACTION",
    "FLAG_CLEAR_BUF",
    "FLAG_ONEWAY",
    "INTERFACE_TRANSACTION",
    "LAST_CALL_TRANSACTION",
    "PING_TRANSACTION",
    "UNSET",
    "AidlList",
    "BBinder",
    "BinderError",
    "BnInterface",
    "BpBinder",
    "BpInterface",
    "CallTimeoutError",
    "Caller",
    "Char",
    "CharSequence",
    "DeadObjectError",
    "DriverUnavailableError",
    "ExceptionCode",
    "FileDescriptor",
    "Float32",
    "Float64",
    "FreezeInfo",
    "IBinder",
    "IClientCallback",
    "IInterface",
    "IMemory",
    "IMemoryHeap",
    "IPCThreadState",
    "IServiceCallback",
    "IServiceManager",
    "InOut",
    "Int8",
    "Int32",
    "Int64",
    "Length",
    "MemoryBase",
    "MemoryHeapBase",
    "Out",
    "Parcel",
    "ParcelError",
    "ParcelFileDescriptor",
    "ParcelableHolder",
    "ProcessState",
    "ReceiverFullError",
    "RemoteError",
    "ServiceDebugInfo",
    "ServiceManager",
    "ServiceNotFoundError",
    "ServiceSpecificError",
    "Status",
    "StatusCode",
    "TaggedUnion",
    "TransactionTooLargeError",
    "add_service",
    "as_binder",
    "async_method",
    "call_async",
    "call_cancelled",
    "caller",
    "cancellable",
    "collect_outs",
    "default_service_manager",
    "enum",
    "exception",
    "get_interface_hash",
    "get_interface_version",
    "get_service",
    "interface",
    "interface_cast",
    "oneway",
    "parcelable",
    "register_parcelable",
    "serve",
    "serve_async",
    "set_out",
    "spawn",
    "timeout",
    "transaction_code",
    "wait_for_death",
    "wire_fields",
]


def _android_class(name: str) -> object:
    from libbinder import android

    return getattr(android, name)


# So that libbinder.android loads only when one of its values arrives.
_framework.set_class_finder(_android_class)
