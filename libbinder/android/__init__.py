"""Classes of Android's framework, with the bytes of the release that this process speaks."""

from libbinder.android._bundle import Bundle, PersistableBundle
from libbinder.android._held import Opaque
from libbinder.android._types import type_of, typed
from libbinder.android._uri import Uri

__all__ = ["Bundle", "Opaque", "PersistableBundle", "Uri", "type_of", "typed"]
