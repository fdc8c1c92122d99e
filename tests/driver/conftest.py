import pytest

from tests.driver.audit import audit, close_everything
from tests.driver.stage import Stage


@pytest.fixture
def new_stage():
    """Makes stages. However a test leaves one, its counts must add up, and then fall to nothing."""
    stages = []

    def make(*arguments, **limits):
        stages.append(Stage(*arguments, **limits))
        return stages[-1]

    yield make
    for stage in stages:
        audit(stage.driver)
        close_everything(stage.driver)
        assert not stage.open_files


@pytest.fixture
def stage(new_stage):
    return new_stage()


@pytest.fixture
def abc(stage):
    """Loopers of three processes that hold each other. The first is the context manager."""
    return stage.mesh(3)


@pytest.fixture
def pools(stage):
    """The same on a bus with lanes, which each of the three can serve."""
    stage.allow_lanes()
    threads = stage.mesh(3)
    for thread in threads:
        thread.serve_lanes()
    return threads
