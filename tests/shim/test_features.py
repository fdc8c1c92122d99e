"""/dev/binderfs/features, where Android's libbinder learns what the driver can do."""

import os
import shutil
import subprocess

import pytest

from binderd.shim import LIBRARY
from tests.shim.support import compile_c, output_of, python

pytestmark = pytest.mark.usefixtures("module_bus")

FOLDER = "/dev/binderfs/features"
NAMES = ["extended_error", "freeze_notification", "oneway_spam_detection"]
PATHS = [f"{FOLDER}/{name}" for name in NAMES]

IN_C = r"""
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void show(int fd)
{
    char text[8] = "";
    printf("%s ", fd < 0 || read(fd, text, 7) < 0 ? strerror(errno) : text);
}

int main(int count, char **arguments)
{
    const char *path = arguments[count - 1];
    struct stat status = { 0 };
    FILE *stream;

    show(open(path, O_RDONLY | O_CLOEXEC));
    show(openat(AT_FDCWD, path, O_RDONLY));
    show((stream = fopen(path, "re")) ? fileno(stream) : -1);
    show((stream = fopen(path, "r+")) ? fileno(stream) : -1);
    stat(path, &status);
    printf("%d %d %o", access(path, R_OK), access(path, W_OK), status.st_mode & ~077);
}
"""

IN_CPP = """
#include <fstream>
#include <iostream>

int main(int, char **arguments) { std::cout << std::ifstream(arguments[1]).rdbuf(); }
"""


@pytest.mark.parametrize("flags", [[], ["-O2", "-D_FORTIFY_SOURCE=2", "-D_FILE_OFFSET_BITS=64"]])
def test_a_c_program_reads_them(flags, tmp_path):
    program = compile_c(tmp_path / "read", IN_C, *flags)
    for path in PATHS:
        assert output_of(program, path) == "1\n 1\n 1\n Permission denied 0 -1 100400"
    assert output_of(program, f"{FOLDER}/other") == "No such file or directory " * 4 + "-1 -1 0"


@pytest.mark.skipif(not shutil.which("c++"), reason="needs g++")
def test_a_cpp_stream_reads_them(tmp_path):
    program = tmp_path / "read"
    subprocess.run(["c++", "-x", "c++", "-", "-o", program], input=IN_CPP.encode(), check=True)
    assert output_of(program, PATHS[0]) == "1\n"


def test_a_shell_lists_them():
    assert sorted(os.listdir(LIBRARY.with_name("features"))) == NAMES
    assert output_of("sh", "-c", f"grep . {FOLDER}/*").split() == [f"{path}:1" for path in PATHS]
    rows = [line.split() for line in output_of("ls", "-l", FOLDER).splitlines()[1:]]
    assert [(row[0][:3], row[-1]) for row in rows] == [("-r-", name) for name in NAMES]
    assert output_of("ls", "-ld", FOLDER + "/").startswith("dr-x")


def test_nothing_is_written_or_created():
    source = f"""
        for flags in os.O_WRONLY, os.O_RDWR, os.O_RDONLY | os.O_TRUNC, os.O_WRONLY | os.O_CREAT:
            print(outcome(os.open, "{PATHS[0]}", flags), outcome(os.open, "{FOLDER}/new", flags))
        print(outcome(os.open, "{FOLDER}/new", os.O_CREAT), outcome(os.stat, "{FOLDER}x"))
        print(sorted(os.listdir("{FOLDER}")), open("{PATHS[0]}").read(), end="")
    """
    assert output_of(*python(source)) == "EACCES ENOENT\n" * 4 + f"ENOENT ENOENT\n{NAMES} 1\n"


@pytest.mark.skipif(os.path.exists(FOLDER), reason="this machine has the real folder")
def test_nothing_is_claimed_for_the_kernels_driver():
    source = f'print(outcome(open, "{PATHS[0]}"))'
    assert output_of(*python(source), options=["--binder", "/dev/zero"]) == "ENOENT\n"
