import os

import pytest


class View:
    """What a test and its peers see of each other. The bridge's tests have another."""

    @property
    def our_pid(self):
        return os.getpid()

    def pid_of(self, pid):
        return pid

    def check_traceback(self, error, text):
        assert text in error.remote_traceback


@pytest.fixture
def view():
    return View()
