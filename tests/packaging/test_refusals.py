"""setup.py says in one line why it cannot build for a Python. These need no package index."""

import sys
from pathlib import Path

import pytest

from tests.packaging.support import finish

# Under -S there is no setuptools, so a refusal that came after its import would fail.
PRETEND = "import runpy, sys, sysconfig; variables = sysconfig.get_config_vars(); {}; {}"


@pytest.mark.parametrize(
    ("pretence", "cause"),
    [
        ("variables['Py_GIL_DISABLED'] = 1", "relies on the GIL"),
        ("sys.platform = 'darwin'", "needs Linux"),
        ("sys.maxsize = 2**31 - 1", "64-bit"),
    ],
)
def test_an_unsupported_python_is_refused(pretence, cause):
    source = PRETEND.format(pretence, "runpy.run_path('setup.py')")
    done = finish(sys.executable, "-S", "-c", source, cwd=Path(__file__).parents[2])
    assert (done.returncode, done.stdout) == (1, "")
    (line,) = done.stderr.splitlines()
    assert cause in line
