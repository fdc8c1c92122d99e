import contextlib
import os
import subprocess
import sys

import pytest

MARKS = [pytest.mark.packaging, pytest.mark.timeout(900)]

# Nothing may lead back to the checkout or to the virtualenv that runs these tests.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if name not in ("PYTHONPATH", "VIRTUAL_ENV") and not name.startswith("BINDER_")
}
# For the checkout's scripts.
NEWCOMER = ENVIRONMENT | {"PYTHON": sys.executable, "PATH": os.defpath}


def finish(*argv, cwd, env=ENVIRONMENT):
    return subprocess.run(
        argv, cwd=cwd, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )


def output_of(done):
    assert done.returncode == 0, f"{done.args} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


def run(*argv, **options):
    return output_of(finish(*argv, **options))


@contextlib.contextmanager
def serving(*argv, cwd, env):
    with subprocess.Popen(argv, cwd=cwd, env=env) as server:
        try:
            yield
            server.terminate()
            assert server.wait(30) == 0
        finally:
            server.kill()


def wheel_for(architecture, dist):
    (path,) = dist.glob(f"*_{architecture}.whl")
    return path
