"""The typed layer's tests of objects, with their service beyond a bridge."""

from tests.bridge.support import borrow
from tests.typed import test_processes

PASS_DESCRIPTORS = [
    "test_open_files_keep_their_position",
    "test_socket",
    "test_descriptors_as_results_and_outs",
    "test_no_descriptor_outlives_its_call",
    "test_shared_memory",
    "test_exceptions_and_caller",
    "test_late_reply_is_discarded_and_released",
    "test_dump_extension_and_description",
]
USE_ONE_BUS = [
    "test_object_that_only_has_the_methods",
    "test_chat_example",
    "test_first_call_imports_nothing_heavy",
]

borrow(test_processes, globals(), but=PASS_DESCRIPTORS + USE_ONE_BUS)
