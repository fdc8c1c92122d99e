"""Which bus is behind a device, and what a program sees when that bus misbehaves."""

import os
import signal
import sys
from pathlib import Path

import pytest

import libbinder
from libbinder.testing import private_bus
from tests.conformance.programs.build import SOURCES, compile_program
from tests.shim.support import RUN, output_of, python, run, start
from tests.support.waiting import PATIENCE, eventually


def threads_of(bus, pid):
    return [each["threads"] for each in bus.stats()["processes"] if each["pid"] == pid]


def test_each_device_has_its_own_bus(tmp_path):
    service = compile_program(tmp_path / "service", [SOURCES / "service.c"])
    with private_bus() as vendor, private_bus() as hardware, private_bus() as system:
        buses = {"binder": system, "vndbinder": vendor, "hwbinder": hardware}
        options = ["--vndbinder", vendor.socket, "--hwbinder", hardware.socket]
        for device, bus in buses.items():
            process = start(system, *RUN, *options, "env", f"TEST_DEVICE=/dev/{device}", service)
            assert process.stdout.readline() == "ready\n"
            assert [each for each in buses.values() if threads_of(each, process.pid)] == [bus]
        assert libbinder.default_service_manager().list_services() == ["demo", "manager"]


@pytest.mark.skipif(os.path.exists("/dev/hwbinder"), reason="this machine has the real device")
def test_a_device_without_a_bus_is_left_alone(binder_bus):
    source = """
        print(os.access("/dev/hwbinder", os.F_OK), outcome(os.open, "/dev/hwbinder", os.O_RDWR))
        print(version(os.open("/dev/binderfs/binder", os.O_RDWR)))
    """
    assert output_of(*python(source)) == "False ENOENT\n8\n"


@pytest.mark.parametrize("bits", ["", "64"])
def test_stat_as_programs_built_with_any_glibc_call_it(bits, binder_bus, tmp_path):
    (tmp_path / "link").symlink_to(".")
    source = f"""
        import stat
        libc, here = ctypes.CDLL(None), -100
        version, mode_offset = (1, 24) if os.uname().machine == "x86_64" else (0, 16)

        def kind(name, before, path, after):
            status = ctypes.create_string_buffer(256)
            if libc[name + "{bits}"](*before, path, status, *after):
                return "!"
            return stat.filemode(struct.unpack_from("I", status, mode_offset)[0])[0]

        for path in b"/dev/binder", b"link", b"missing":
            print(
                kind("stat", [], path, []) + kind("__xstat", [version], path, []),
                kind("lstat", [], path, []) + kind("__lxstat", [version], path, []),
                kind("fstatat", [here], path, [0]) + kind("__fxstatat", [version, here], path, [0]),
            )
    """
    assert output_of(*python(source), cwd=tmp_path) == "cc cc cc\ndd ll dd\n!! !! !!\n"


def test_the_bus_outlasts_the_directory_and_the_environment(binder_bus):
    source = "os.chdir('/'); os.environ.clear(); print(version(open_binder()))"
    folder, name = os.path.split(binder_bus.socket)
    assert output_of(*python(source), options=["--binder", name], cwd=folder) == "8\n"


def test_a_bus_may_be_a_device_of_the_kernels():
    source = "print(os.fstat(open_binder()).st_rdev == os.stat('/dev/zero').st_rdev)"
    assert output_of(*python(source), options=["--binder", "/dev/zero"]) == "True\n"


def test_libbinder_can_take_the_shim_for_the_kernel(binder_bus):
    command = ["env", "BINDER_SOCKET=/dev/binder", sys.executable, "-m", "binderctl"]
    assert run(*command, "check", "manager").returncode == 0
    assert "is the kernel's driver" in run(*command, "stats").stderr


def test_when_binderd_dies(binder_bus):
    source = """
        fd, other = open_binder(), open_binder()
        version(fd)
        print("reading")
        print(outcome(read, fd), outcome(version, fd), outcome(version, other))
        with select.epoll() as watched:
            watched.register(fd, select.EPOLLIN)
            print(watched.poll() == [(fd, select.EPOLLIN | select.EPOLLERR | select.EPOLLHUP)])
        input()
        print(outcome(open_binder))
    """
    process = start(binder_bus, *python(source))
    assert process.stdout.readline() == "reading\n"
    binder_bus.binderd.kill()
    binder_bus.binderd.wait()
    output, errors = process.communicate("\n", PATIENCE)
    assert output == "ECONNREFUSED ECONNREFUSED ECONNREFUSED\nTrue\nENOENT\n"
    assert errors == f"binderctl run: /dev/binder: no binderd is listening at {binder_bus.socket}\n"


def test_a_stopped_binderd_does_not_make_the_program_unkillable(binder_bus):
    process = start(binder_bus, *python("fd = open_binder(); print(); input(); version(fd)"))
    process.stdout.readline()
    binder_bus.binderd.send_signal(signal.SIGSTOP)
    descriptors = Path(f"/proc/{process.pid}/fd")
    before = len(os.listdir(descriptors))
    print(file=process.stdin, flush=True)
    eventually(lambda: len(os.listdir(descriptors)) > before)
    process.terminate()
    assert process.wait(PATIENCE) == -signal.SIGTERM
    binder_bus.binderd.send_signal(signal.SIGCONT)


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to run as other users")
@pytest.mark.parametrize(
    ("trusted", "expected"), [("", "EACCES"), ("1234, 123456", "EACCES"), ("7, 12345 9", "open")]
)
def test_another_users_binderd_must_be_trusted(trusted, expected, binder_bus):
    # The peer's credentials are those of whoever called listen.
    source = """
        import socket
        os.seteuid(12345)
        listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        os.seteuid(0)
        listener.bind(sys.argv[1])
        os.seteuid(12345)
        listener.listen()
        print()
        while True:
            peer, _ = listener.accept()
            if peer.recv(100):
                peer.send(struct.pack("4I", 11, 0, 4096, 0))
                peer.recv(100)
    """
    path = f"{binder_bus.socket}-foreign"
    start(binder_bus, *python(source), path).stdout.readline()
    assert run("true", options=["--binder", path]).returncode == 125

    # The library checks for itself, since the socket may have changed hands by then.
    settings = [f"BINDER_SHIM_BINDER={path}", f"BINDER_TRUST_UID={trusted}"]
    result = run("env", *settings, *python("print(outcome(lambda: open_binder() and 'open'))"))
    assert result.stdout.strip() == expected
    assert ("set BINDER_TRUST_UID=12345" in result.stderr) == (expected == "EACCES")


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to run as another user")
def test_binderds_refusal_is_passed_on(binder_bus):
    os.chmod(os.path.dirname(binder_bus.socket), 0o755)
    os.chmod(binder_bus.socket, 0o777)
    result = run(*python("os.seteuid(12345); print(outcome(open_binder))"))
    assert result.stdout == "EACCES\n"
    assert "refused us: the bus is private to uid 0" in result.stderr
