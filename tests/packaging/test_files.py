"""What scripts/dist writes."""

import re
import tarfile
import zipfile
from pathlib import Path

import pytest

from tests.packaging.support import MARKS, run, wheel_for

pytestmark = MARKS

PACKAGES = {"binderbridge", "binderctl", "binderd", "libbinder", "mediaserver", "servicemanager"}
CORE, SHIM = "libbinder/_native/_core.abi3.so", "binderd/shim/libbinder-shim.abi3.so"
MACHINES = {"x86_64": "X86-64", "aarch64": "AArch64"}


@pytest.fixture(params=MACHINES)
def architecture(request):
    return request.param


@pytest.fixture
def wheel(architecture, dist):
    with zipfile.ZipFile(wheel_for(architecture, dist)) as archive:
        yield archive


def committed(clone, *patterns):
    return set(run("git", "ls-files", "-z", *patterns, cwd=clone).split("\0")) - {""}


def exports(library):
    lines = run("nm", "--dynamic", "--defined-only", library, cwd=library.parent).splitlines()
    return {line.split()[-1] for line in lines}


def test_auditwheel_agrees_with_the_tag(wheel, architecture, clone):
    tag = re.search(rf"-cp311-abi3-(manylinux_2_(\d+)_{architecture})\b", wheel.filename)
    assert tag, wheel.filename
    assert int(tag[2]) <= 28
    verdict = run(clone / ".venv/bin/auditwheel", "show", wheel.filename, cwd=clone)
    assert f'consistent with the following platform tag: "{tag[1]}"' in " ".join(verdict.split())


def test_the_wheel_holds_our_packages_whole_and_nothing_else(wheel, clone):
    names = {name for name in wheel.namelist() if not re.search(r"\.dist-info/|/$", name)}
    assert {name.partition("/")[0] for name in names} == PACKAGES
    sources = {
        name.removeprefix("services/")
        for name in committed(clone, "libbinder", "binderd", "mediaserver", "services")
        if not name.endswith((".c", ".h"))
    }
    assert names == sources | {CORE, SHIM}
    assert {f"{package}/py.typed" for package in PACKAGES} <= names
    assert "libbinder/_aidl/front/grammar.lark" in names
    units = {"binderd.socket", "binderd.service", "servicemanager.service"}
    assert units <= {Path(name).name for name in names}


@pytest.mark.parametrize("name", [CORE, SHIM])
def test_a_library_is_a_release_build(name, wheel, architecture, clone, tmp_path):
    elf = run("readelf", "--all", "--wide", wheel.extract(name, tmp_path), cwd=tmp_path)
    assert re.search(rf"Machine:.*{MACHINES[architecture]}", elf)
    assert re.findall(r"\.debug_\w+|\.symtab|RUNPATH|RPATH", elf) == []
    # A thread that exits or is cancelled unwinds through it.
    assert "GNU_EH_FRAME" in elf
    for trace in "binder-dist-", str(clone), "ubsan":
        assert trace.encode() not in wheel.read(name)


def test_the_shim_hooks_all_that_a_local_build_hooks(wheel, clone, tmp_path):
    assert {"ioctl", "stat"} <= exports(clone / SHIM)
    assert exports(Path(wheel.extract(SHIM, tmp_path))) == exports(clone / SHIM)


def test_the_sdist_holds_every_file_but_the_hidden_ones(sdist, clone):
    with tarfile.open(sdist) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    assert committed(clone, ":!.*") - names == set()
