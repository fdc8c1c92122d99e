"""The typed layer's tests of streams and callbacks, with their service beyond a bridge."""

from tests.bridge.support import borrow
from tests.typed import test_streams

borrow(test_streams, globals())
