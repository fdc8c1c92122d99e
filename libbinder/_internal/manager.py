"""servicemanager's protocol, beyond the public interfaces."""

from libbinder._services.client import manager
from libbinder._services.extras import (
    NAME_LOST_TRANSACTION,
    IManagerExtras,
    LazyService,
    lazy_services,
)
from libbinder._services.interfaces import (
    DUMP_FLAG_PRIORITY_DEFAULT,
    LOOKUPS_VARIABLE,
    ConnectionInfo,
    check_service_name,
)

__all__ = [
    "DUMP_FLAG_PRIORITY_DEFAULT",
    "LOOKUPS_VARIABLE",
    "NAME_LOST_TRANSACTION",
    "ConnectionInfo",
    "IManagerExtras",
    "LazyService",
    "check_service_name",
    "lazy_services",
    "manager",
]
