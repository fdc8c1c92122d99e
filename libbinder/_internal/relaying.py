"""What a bridge needs, to serve and to make calls that it does not understand."""

from libbinder._base.errors import Cause, ExplainedError
from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import reopened_to_read
from libbinder._base.releases import STABILITIES
from libbinder._core.call import Call
from libbinder._core.stand_in import Request, StandIn
from libbinder._parcel.forwarding import Table, check_files, put_together, stability_of, take_apart
from libbinder._services.relay import Relay, is_stand_in, next_pause

__all__ = [
    "STABILITIES",
    "Call",
    "Cause",
    "ExplainedError",
    "OwnedFd",
    "Relay",
    "Request",
    "StandIn",
    "Table",
    "check_files",
    "is_stand_in",
    "next_pause",
    "put_together",
    "reopened_to_read",
    "stability_of",
    "take_apart",
]
