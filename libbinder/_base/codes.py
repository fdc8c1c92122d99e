"""The transaction codes and flags that every object knows."""

from typing import Final


def reserved_code(letters: str) -> int:
    return int.from_bytes(letters.encode("ascii"), "big")


FIRST_CALL_TRANSACTION: Final = 1
LAST_CALL_TRANSACTION: Final = 0x00FFFFFF
PING_TRANSACTION: Final = reserved_code("_PNG")
INTERFACE_TRANSACTION: Final = reserved_code("_NTF")
DUMP_TRANSACTION: Final = reserved_code("_DMP")
SHELL_COMMAND_TRANSACTION: Final = reserved_code("_CMD")
SYSPROPS_TRANSACTION: Final = reserved_code("_SPR")
EXTENSION_TRANSACTION: Final = reserved_code("_EXT")
DEBUG_PID_TRANSACTION: Final = reserved_code("_PID")
# Ours, not Android's: asks an object for its methods. The reply is one String16 of JSON.
DESCRIBE_TRANSACTION: Final = reserved_code("_DSC")
# Ours too: asks a bridge's stand-in to report its death.
WATCH_TRANSACTION: Final = reserved_code("_WCH")

FLAG_ONEWAY: Final = 0x01
FLAG_CLEAR_BUF: Final = 0x20
