import re

from tests.support.processes import PROJECT


def test_each_promise_names_a_test_that_exists():
    page = (PROJECT / "docs/running/promises.md").read_text()
    named = re.findall(r"`(\w+/test_\w+\.py)(?:::(\w+))?`", page)
    assert len(named) == page.count("/test_") - page.count("tests/driver/test_")
    for file, function in named:
        source = (PROJECT / "tests" / file).read_text()
        assert not function or f"def {function}(" in source, f"{file} has no {function}"
