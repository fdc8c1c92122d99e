"""Makes and decodes the calls of an interface that is only described."""

from libbinder._typed.calls.exceptions import from_status
from libbinder._typed.calls.marshaller import is_sent
from libbinder._typed.calls.plain import invoke
from libbinder._typed.codec.readers import read_value

__all__ = ["from_status", "invoke", "is_sent", "read_value"]
