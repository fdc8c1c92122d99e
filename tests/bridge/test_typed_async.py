"""The typed layer's tests of awaited calls, with their service beyond a bridge."""

from tests.bridge.support import borrow
from tests.typed import test_async

borrow(test_async, globals())
