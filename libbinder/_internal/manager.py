"""servicemanager's protocol, beyond the public interfaces."""

from libbinder._services.client import manager
from libbinder._services.extras import (
    NAME_LOST_TRANSACTION,
    IManagerExtras,
    LazyService,
    lazy_services,
)
from libbinder._services.interfaces import (
    DUMP_FLAG_PRIORITY_ALL,
    DUMP_FLAG_PRIORITY_DEFAULT,
    LONGEST_NAME,
    LOOKUPS_VARIABLE,
    MANAGER_DESCRIPTOR,
    ConnectionInfo,
    check_service_name,
)
from libbinder._services.patterns import PATTERN_ADVICE, Patterns, is_pattern
from libbinder._services.wire import CallerContext, lookup_reply, manager_interface
from libbinder._typed.calls.stubs import stub_for

__all__ = [
    "DUMP_FLAG_PRIORITY_ALL",
    "DUMP_FLAG_PRIORITY_DEFAULT",
    "LONGEST_NAME",
    "LOOKUPS_VARIABLE",
    "MANAGER_DESCRIPTOR",
    "NAME_LOST_TRANSACTION",
    "PATTERN_ADVICE",
    "CallerContext",
    "ConnectionInfo",
    "IManagerExtras",
    "LazyService",
    "Patterns",
    "check_service_name",
    "is_pattern",
    "lazy_services",
    "lookup_reply",
    "manager",
    "manager_interface",
    "stub_for",
]
