"""How many descriptors a process may be sent before it has read any."""

from binderd._server.unread import UnreadFiles


def test_a_process_that_does_not_read_is_sent_only_a_few():
    unread = UnreadFiles()
    assert unread.allow("many", 9, is_reading=False) == 0
    assert sum(unread.allow(thread, 1, is_reading=False) for thread in range(2000)) == 8


def test_threads_that_read_share_a_window_and_none_waits_for_another():
    unread = UnreadFiles()
    assert [unread.allow(thread, 253, is_reading=True) for thread in "abc"] == [64, 1, 1]
    assert unread.take_back("a") == 64
    assert unread.allow("a", 253, is_reading=True) == 62
