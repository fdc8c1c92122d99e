"""Each fuzz target, for a moment. scripts/fuzz runs one for longer, guided by coverage."""

import importlib
import os
import subprocess

import pytest

from tests.fuzz import parcel_core
from tests.fuzz.inputs import PYTHON_TARGETS, mutations, seeds_of

RUNS = {"commands": 600, "frames": 300, "parcel": 5000, "aidl": 400, "rc": 3000}
RUNS |= {"lane_calls": 1000, "lane_replies": 1000, "bridge": 1000}


@pytest.mark.parametrize("name", PYTHON_TARGETS)
def test_a_python_target(name):
    target = importlib.import_module(f"tests.fuzz.{name}")
    for data in mutations(seeds_of(target), RUNS[name]):
        try:
            target.fuzz(data)
        except Exception as error:
            error.add_note(f"the input was {data!r}")
            raise


def test_the_c_core_under_sanitizers(tmp_path):
    sanitized = ["cc", "-fsanitize=address,undefined", "-xc", "-", "-o", tmp_path / "trial"]
    if subprocess.run(sanitized, input=b"int main(void) {}").returncode:
        pytest.skip("the C compiler has no ASan and UBSan")
    parcel_core.build(tmp_path / "fuzzer")
    inputs = mutations(parcel_core.seeds(), 30_000)
    result = subprocess.run(
        [tmp_path / "fuzzer"],
        input=b"".join(len(data).to_bytes(4, "little") + data for data in inputs),
        capture_output=True,
        # The core allocates nothing, and the leak check needs ptrace, which containers may forbid.
        env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"},
    )
    assert (result.stderr.decode(), result.stdout) == ("", b"30000\n")
