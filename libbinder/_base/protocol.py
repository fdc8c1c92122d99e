"""The numbers and structures of linux/android/binder.h: protocol version 8, 64-bit.

Plain ints rather than enums, because the hot loops compare them.
"""

from struct import Struct

PROTOCOL_VERSION = 8

INT32 = Struct("<i")
UINT32 = Struct("<I")
POINTER = Struct("<Q")
PTR_COOKIE = Struct("<QQ")
HANDLE_COOKIE = Struct("<IQ")
# target, cookie, code, flags, sender pid, sender euid, data size, offsets size, data, offsets
TRANSACTION_DATA = Struct("<QQIIiIQQQQ")
# type, flags, pointer or handle or descriptor, cookie
FLAT_OBJECT = Struct("<IIQQ")
# type, flags, pointer, length, parent's index, offset in the parent
BUFFER_OBJECT = Struct("<IIQQQQ")
# type, padding, count, parent's index, offset in the parent
FD_ARRAY_OBJECT = Struct("<IIQQQ")
# pointer, cookie, has strong, has weak
NODE_DEBUG_INFO = Struct("<QQII")
# handle, strong count, weak count, three reserved words
NODE_INFO_FOR_REF = Struct("<IIIIII")
# pid, enable, timeout in ms
FREEZE_INFO = Struct("<III")
# pid, sync received, async received
FROZEN_STATUS_INFO = Struct("<III")
# cookie, whether the process is frozen
FROZEN_STATE = Struct("<QI4x")
# transaction id, BR code, negative errno
EXTENDED_ERROR = Struct("<IIi")

# A command word together with its payload.
COMMAND_WITH_HANDLE = Struct("<II")
COMMAND_WITH_POINTER = Struct("<IQ")
COMMAND_WITH_PTR_COOKIE = Struct("<IQQ")
COMMAND_WITH_HANDLE_COOKIE = Struct("<IIQ")
COMMAND_WITH_TRANSACTION = Struct("<IQQIIiIQQQQ")

_NONE, _WRITE, _READ = 0, 1, 2


def _ioc(direction: int, kind: str, number: int, size: int = 0) -> int:
    return direction << 30 | size << 16 | ord(kind) << 8 | number


def payload_size(code: int) -> int:
    """How many bytes follow a BC_ or BR_ word, or make up an ioctl's argument."""
    return code >> 16 & 0x3FFF


BINDER_WRITE_READ = _ioc(_READ | _WRITE, "b", 1, 48)
BINDER_SET_IDLE_TIMEOUT = _ioc(_WRITE, "b", 3, 8)
BINDER_SET_MAX_THREADS = _ioc(_WRITE, "b", 5, 4)
BINDER_SET_IDLE_PRIORITY = _ioc(_WRITE, "b", 6, 4)
BINDER_SET_CONTEXT_MGR = _ioc(_WRITE, "b", 7, 4)
BINDER_THREAD_EXIT = _ioc(_WRITE, "b", 8, 4)
BINDER_VERSION = _ioc(_READ | _WRITE, "b", 9, 4)
BINDER_GET_NODE_DEBUG_INFO = _ioc(_READ | _WRITE, "b", 11, 24)
BINDER_GET_NODE_INFO_FOR_REF = _ioc(_READ | _WRITE, "b", 12, 24)
BINDER_SET_CONTEXT_MGR_EXT = _ioc(_WRITE, "b", 13, 24)
BINDER_FREEZE = _ioc(_WRITE, "b", 14, 12)
BINDER_GET_FROZEN_INFO = _ioc(_READ | _WRITE, "b", 15, 12)
BINDER_ENABLE_ONEWAY_SPAM_DETECTION = _ioc(_WRITE, "b", 16, 4)
BINDER_GET_EXTENDED_ERROR = _ioc(_READ | _WRITE, "b", 17, 12)

BC_TRANSACTION = _ioc(_WRITE, "c", 0, 64)
BC_REPLY = _ioc(_WRITE, "c", 1, 64)
BC_ACQUIRE_RESULT = _ioc(_WRITE, "c", 2, 4)
BC_FREE_BUFFER = _ioc(_WRITE, "c", 3, 8)
BC_INCREFS = _ioc(_WRITE, "c", 4, 4)
BC_ACQUIRE = _ioc(_WRITE, "c", 5, 4)
BC_RELEASE = _ioc(_WRITE, "c", 6, 4)
BC_DECREFS = _ioc(_WRITE, "c", 7, 4)
BC_INCREFS_DONE = _ioc(_WRITE, "c", 8, 16)
BC_ACQUIRE_DONE = _ioc(_WRITE, "c", 9, 16)
BC_ATTEMPT_ACQUIRE = _ioc(_WRITE, "c", 10, 8)
BC_REGISTER_LOOPER = _ioc(_NONE, "c", 11)
BC_ENTER_LOOPER = _ioc(_NONE, "c", 12)
BC_EXIT_LOOPER = _ioc(_NONE, "c", 13)
BC_REQUEST_DEATH_NOTIFICATION = _ioc(_WRITE, "c", 14, 12)
BC_CLEAR_DEATH_NOTIFICATION = _ioc(_WRITE, "c", 15, 12)
BC_DEAD_BINDER_DONE = _ioc(_WRITE, "c", 16, 8)
BC_TRANSACTION_SG = _ioc(_WRITE, "c", 17, 72)
BC_REPLY_SG = _ioc(_WRITE, "c", 18, 72)
BC_REQUEST_FREEZE_NOTIFICATION = _ioc(_WRITE, "c", 19, 12)
BC_CLEAR_FREEZE_NOTIFICATION = _ioc(_WRITE, "c", 20, 12)
BC_FREEZE_NOTIFICATION_DONE = _ioc(_WRITE, "c", 21, 8)

BR_ERROR = _ioc(_READ, "r", 0, 4)
BR_OK = _ioc(_NONE, "r", 1)
BR_TRANSACTION = _ioc(_READ, "r", 2, 64)
BR_TRANSACTION_SEC_CTX = _ioc(_READ, "r", 2, 72)
BR_REPLY = _ioc(_READ, "r", 3, 64)
BR_DEAD_REPLY = _ioc(_NONE, "r", 5)
BR_TRANSACTION_COMPLETE = _ioc(_NONE, "r", 6)
BR_INCREFS = _ioc(_READ, "r", 7, 16)
BR_ACQUIRE = _ioc(_READ, "r", 8, 16)
BR_RELEASE = _ioc(_READ, "r", 9, 16)
BR_DECREFS = _ioc(_READ, "r", 10, 16)
BR_NOOP = _ioc(_NONE, "r", 12)
BR_SPAWN_LOOPER = _ioc(_NONE, "r", 13)
BR_DEAD_BINDER = _ioc(_READ, "r", 15, 8)
BR_CLEAR_DEATH_NOTIFICATION_DONE = _ioc(_READ, "r", 16, 8)
BR_FAILED_REPLY = _ioc(_NONE, "r", 17)
BR_FROZEN_REPLY = _ioc(_NONE, "r", 18)
BR_ONEWAY_SPAM_SUSPECT = _ioc(_NONE, "r", 19)
BR_TRANSACTION_PENDING_FROZEN = _ioc(_NONE, "r", 20)
BR_FROZEN_BINDER = _ioc(_READ, "r", 21, 16)
BR_CLEAR_FREEZE_NOTIFICATION_DONE = _ioc(_READ, "r", 22, 8)

TF_ONE_WAY = 0x01
TF_STATUS_CODE = 0x08
TF_ACCEPT_FDS = 0x10
TF_CLEAR_BUF = 0x20
TF_UPDATE_TXN = 0x40
# Ours, and any driver passes it on unread: a bridge makes this call for another machine.
TF_BRIDGED = 0x8000

BINDER_TYPE_BINDER = 0x73622A85
BINDER_TYPE_WEAK_BINDER = 0x77622A85
BINDER_TYPE_HANDLE = 0x73682A85
BINDER_TYPE_WEAK_HANDLE = 0x77682A85
BINDER_TYPE_FD = 0x66642A85
BINDER_TYPE_FDA = 0x66646185
BINDER_TYPE_PTR = 0x70742A85

FLAT_BINDER_FLAG_ACCEPTS_FDS = 0x100
FLAT_BINDER_FLAG_TXN_SECURITY_CTX = 0x1000
# Ours in the same way: the object stands for one beyond a bridge.
FLAT_BINDER_FLAG_STAND_IN = 0x8000
BINDER_BUFFER_FLAG_HAS_PARENT = 0x01

# The partition word of an interface token, in wire order. The last two come from recovery and host
# builds.
SYSTEM_PARTITION, VENDOR_PARTITION = b"TSYS", b"RDNV"
PARTITIONS = (SYSTEM_PARTITION, VENDOR_PARTITION, b"OCER", b"NKNU")

DEFAULT_AREA_SIZE = 1024 * 1024 - 8192
KERNEL_MAX_AREA_SIZE = 4 * 1024 * 1024

# What follows is binderd's own. It serves these only to a process that asked for extensions, and
# docs/internals/protocol.md says what each is for.
BC_REPLY_QUIETLY = _ioc(_WRITE, "x", 0, 64)
BC_DETACHED_TRANSACTION = _ioc(_WRITE, "x", 1, 64)
BC_DEFERRED_REPLY = _ioc(_WRITE, "x", 2, 64)
BC_DEFER = _ioc(_WRITE, "x", 3, 8)
BC_UNWIND = _ioc(_WRITE, "x", 4, 4)
BC_GIVE_UP = _ioc(_WRITE, "x", 5, 16)  # The lane or 0, and the call's tag.
BC_OPEN_LANE = _ioc(_WRITE, "x", 6, 8)  # A handle, and LANE_ flags.
BC_DROP_LANE = _ioc(_WRITE, "x", 7, 8)
BC_WATCH_LANES = _ioc(_NONE, "x", 8)
BC_HEAR_KNOCKS = _ioc(_NONE, "x", 9)
BC_SUMMON = _ioc(_NONE, "x", 10)
BC_CLOSE_FILES = _ioc(_WRITE, "x", 11, 8)
BC_MARK = _ioc(_WRITE, "x", 12, 8)

BR_UNWOUND = _ioc(_NONE, "y", 0)
BR_DETACHED_REPLY = _ioc(_READ, "y", 1, 64)
# BR code, negative errno, bytes needed, bytes available, most that could ever fit, reason
FAILURE = Struct("<IiQQQ160s")
# The tag, then a FAILURE.
BR_DETACHED_FAILURE = _ioc(_READ, "y", 2, 8 + FAILURE.size)
BR_LANE = _ioc(_READ, "y", 3, 64)
# The tag, and the word with which the kernel would have accepted the transaction.
BR_DETACHED_DONE = _ioc(_READ, "y", 4, 16)
BR_SUMMONED = _ioc(_NONE, "y", 5)
# A deferred call's tag, which is even, or a lane's id, which is odd.
BR_GIVEN_UP = _ioc(_READ, "y", 6, 8)

# In a call, the deadline or 0 stands where the kernel ignores the sender's pid and uid.
OWN_TRANSACTION = Struct("<IQQIIdQQQQ")

# The serving loop reads the lane; its caller is a loop; this is its serving end.
LANE_TO_LOOP, LANE_AWAITED, LANE_SERVED = 1, 2, 4
# In a BR_LANE's parcel, before the descriptors: the lane's id, the other process's id, the largest
# parcel, that process's pid, LANE_ flags, and for the service its secret.
LANE_GRANT = Struct("<QQQII16s")
# After a parcel's offsets, for each of its objects: the owner's id, the object's name, a ticket.
WAY = Struct("<QQQ")
# A sheet starts with how many of its slots have been used. Each slot has a call's tag or 0, its
# time, handle and code, whether it was given up, how many calls from binderd its thread was
# serving, and the lane whose call the thread was serving under those.
SHEET_SLOT = Struct("<QdIIIIQ")
SHEET_START = 8
# A process stands in a chain as one of this many bits, which its id gives. Some may share one.
CHAIN_BITS = 64

# A buffer at or above this address is in an overflow area, each of which has a span to itself.
OVERFLOW_BASE = 2**63
OVERFLOW_SPAN = 2**32

# A frame's kind, flags, first and second, as in _native/frames.h.
FRAME_HEADER = Struct("<IIII")

BINDERD_GET_FAILURE = _ioc(_READ | _WRITE, "z", 0, FAILURE.size)
# In: a deferred call's tag; or else a thread's id, and which of the calls that it serves, from 1.
# Out: the call's deadline, and whether it has been given up.
CALL_STATE = Struct("<QIIdI4x")
BINDERD_GET_CALL = _ioc(_READ | _WRITE, "z", 1, CALL_STATE.size)


def chain_bit(process_id: int) -> int:
    return 1 << process_id % CHAIN_BITS


def command_name(code: int) -> str:
    """The name of a BC_ or BR_ word, for messages."""
    for name, value in globals().items():
        if value == code and name.startswith(("BC_", "BR_")):
            return name
    return f"{code:#010x}"
