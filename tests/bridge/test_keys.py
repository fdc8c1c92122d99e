"""Keys, who is refused, and the command line."""

import os
import shutil
import stat
import subprocess
import sys
from datetime import timedelta

import pytest

from binderbridge import authority
from tests.bridge.support import BRIDGE, HOST, bridge_command, new_keys
from tests.support.processes import run


@pytest.fixture
def world(module_world):
    return module_world


def refusal(world, server, keys, *options, host=HOST):
    result = bridge_command(
        world.near, "connect", f"{host}:{server.port}", "--keys", keys, *options
    )
    assert result.returncode == 1 and "Traceback" not in result.stderr
    return result.stderr.splitlines()[-1]


def expired_keys(world, folder, name, monkeypatch):
    folder.mkdir()
    for file in "ca.pem", "ca-key.pem":
        shutil.copy(world.keys / file, folder)
    monkeypatch.setattr(authority, "_BACKDATING", timedelta(days=3))
    [made] = authority.make_keys(folder, [name], -1)
    return made


def test_keys_are_private_and_a_name_can_be_added(world, tmp_path):
    folder = tmp_path / "deep/keys"
    assert bridge_command(world.near, "keys", folder, HOST, "::1").stdout.split() == [
        f"{folder}/{HOST}",
        f"{folder}/::1",
    ]
    before = {path: path.read_bytes() for path in folder.rglob("*.pem")}
    assert bridge_command(world.near, "keys", folder, "later.example").returncode == 0
    again = bridge_command(world.near, "keys", folder, "new", HOST)
    assert again.returncode == 1 and "exists already" in again.stderr
    assert all(path.read_bytes() == pem for path, pem in before.items())
    secrets = [path for path in folder.rglob("*.pem") if b"PRIVATE" in path.read_bytes()]
    assert [stat.S_IMODE(path.stat().st_mode) for path in secrets] == [0o600] * 4
    world.connect(world.serve(keys=folder / HOST), keys=folder / "later.example").stop()


@pytest.mark.parametrize("name", ["../up", "a/b", "", ".", "ca.pem", "a b", "x" * 64, "é"])
def test_a_name_must_be_a_hosts(world, tmp_path, name):
    result = bridge_command(world.near, "keys", tmp_path / "keys", "good", name)
    assert result.returncode == 2 and "is not a host name" in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_wrong_authority_is_refused_either_way(world, tmp_path):
    strange = new_keys(tmp_path) / "client"
    assert "wrong authority: the server's certificate" in refusal(world, world.server, strange)
    trusting = "--ca", world.keys / "ca.pem"
    assert "wrong authority: the server refuses" in refusal(world, world.server, strange, *trusting)


def test_a_wrong_host_name_is_refused_unless_it_is_expected(world):
    server, keys = world.serve(keys=world.keys / "client"), world.keys / "client"
    assert f"wrong host name: the server's certificate is not for {HOST}" in refusal(
        world, server, keys
    )
    assert "not for localhost" in refusal(world, world.server, keys, host="localhost")
    world.connect(server, "--server-name", "client").stop()


def test_an_expired_certificate_is_refused_either_way(world, tmp_path, monkeypatch):
    old = expired_keys(world, tmp_path / "old", HOST, monkeypatch)
    assert "our certificate expired on" in refusal(world, world.server, old)
    server = world.serve(keys=old)
    assert "the certificate expired on" in server.log()
    assert "the server's certificate has expired" in refusal(world, server, world.keys / "client")


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_users_own_files_with_an_intermediate_authority(world, tmp_path):
    def make(name, signer, *extensions, kind="rsa:2048"):
        argv = ["openssl", "req", "-x509", "-newkey", kind, "-nodes", "-subj", f"/CN={name}"]
        argv += ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
        argv += ["-CA", f"{signer}.crt", "-CAkey", f"{signer}.key"] if signer else []
        argv += [word for each in extensions for word in ("-addext", each)]
        subprocess.run(argv, cwd=tmp_path, check=True, capture_output=True)
        if signer == "middle":
            with (tmp_path / f"{name}.crt").open("a") as chain:
                chain.write((tmp_path / "middle.crt").read_text())
        files = "root.crt", f"{name}.crt", f"{name}.key"
        return [
            f"--{option}={tmp_path / file}"
            for option, file in zip(("ca", "cert", "key"), files, strict=True)
        ]

    make("root", None)
    make("middle", "root")
    leaf = "basicConstraints=CA:FALSE"
    server_files = make(
        "s", "middle", leaf, f"subjectAltName=IP:{HOST}", "extendedKeyUsage=serverAuth"
    )
    server = world.serve(*server_files)
    world.connect(server, *make("c", "middle", leaf)).stop()
    trusting_the_middle = *make("d", "middle", leaf), "--ca", tmp_path / "middle.crt"
    assert "wrong host" in refusal(world, server, tmp_path, *trusting_the_middle, host="localhost")
    unusable = make("e", "middle", leaf, kind="ed25519")
    assert "only RSA, P-256 and P-384" in refusal(world, server, tmp_path, *unusable)
    assert "lacks clientAuth" in refusal(world, server, tmp_path, *server_files)


@pytest.mark.parametrize(
    ("arguments", "status", "complaint"),
    [
        ("connect nowhere --keys {keys}/client", 2, "expected HOST:PORT"),
        ("connect a:65536 --keys {keys}/client", 2, "expected HOST:PORT"),
        ("connect a:1", 2, "give --keys"),
        ("connect a:1 --keys {keys}", 1, "is the authority's"),
        ("connect a:1 --keys {keys}/none", 2, "is not a folder"),
        ("connect a:1 --keys {keys}/..", 1, "ca.pem: No such file"),
        ("connect a:1 --keys {keys}/client --key {keys}/ca-key.pem", 1, "is not the key of"),
        ("connect a:1 --keys {keys}/client --cert /dev/null", 1, "does not hold a certificate"),
        ("connect a:1 --keys {keys}/client --key /dev/zero", 1, "too large"),
        ("connect a:1 --keys {keys}/client --prefix a*", 2, "is not a service name"),
        ("connect a:1 --keys {keys}/client --limit calls=0", 2, "expected NAME=N"),
        ("serve --listen {host}:0 --keys {keys}/client", 2, "--export"),
        ("serve --listen {host}:0 --keys {keys}/client --export !a", 2, "exceptions alone"),
        ("serve --listen {host}:0 --keys {keys}/client --export [a]", 2, "is not a pattern"),
        ("serve --listen {host}:0 --keys {keys}/client --export manager", 2, "never exported"),
        ("serve --listen {host}:{port} --keys {keys}/client --export a", 1, "already in use"),
    ],
)
def test_a_mistake_is_named_in_one_line(world, arguments, status, complaint):
    words = arguments.format(keys=world.keys, host=HOST, port=world.server.port).split()
    result = bridge_command(world.near, *words)
    [line] = result.stderr.splitlines()
    assert result.returncode == status and complaint in line


def test_a_folder_that_may_not_be_entered_is_named(world, tmp_path):
    (tmp_path / "locked").mkdir(0)
    drop = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] * (os.geteuid() == 0)
    result = run(world.near, *drop, *BRIDGE, "connect", "a:1", f"--keys={tmp_path}/locked/name")
    (tmp_path / "locked").chmod(0o700)
    assert result.returncode == 2 and "locked/name: Permission denied" in result.stderr


@pytest.mark.parametrize("missing", ["grpc", "cryptography", "uvloop"])
def test_without_the_extra_a_command_says_how_to_install_it(world, tmp_path, missing):
    code = (
        f"import sys; sys.modules['{missing}'] = None; from binderctl.__main__ import main; main()"
    )
    result = run(world.near, sys.executable, "-c", code, "bridge", "keys", str(tmp_path), "a")
    assert result.returncode == 1 and "pip install 'binder-runtime[bridge]'" in result.stderr
