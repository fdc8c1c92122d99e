"""The typed layer's tests of cancellation, with their service beyond a bridge."""

from tests.bridge.support import borrow
from tests.typed import test_cancellation

# That a call is given up takes time to cross, and its service may start it meanwhile.
borrow(test_cancellation, globals(), but=["test_call_that_was_given_up_in_the_queue_never_starts"])
