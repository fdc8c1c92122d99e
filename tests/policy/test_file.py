"""Reading a policy file, and what its rules then mean."""

import codecs
import os
import pwd
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from libbinder._base.context import calling_identity
from servicemanager._policy import Policy
from servicemanager._policy_file import PolicyError, load, parse

SAMPLE = Path(__file__).parent / "format1" / "policy.toml"


@contextmanager
def called_by(uid, pid=0):
    token = calling_identity.set((pid, uid, False))
    try:
        yield
    finally:
        calling_identity.reset(token)


@pytest.mark.parametrize(
    ("uid", "action", "name", "permitted"),
    [
        (61001, "add", "media.player", True),
        (61001, "add", "mediaXplayer", False),
        (61001, "add", "x.media.player", False),
        (61001, "find", "media.player", True),
        (61001, "replace", "media.player", False),
        (61001, "list", "anything", True),
        (61002, "find", "media.player", False),
        (61002, "find", "public/a/b", True),
        (61002, "add", "public/a", False),
        (61004, "replace", "media.player2", True),
        (61004, "add", "media.player2", True),
        (61004, "add", "media.player", False),
        (0, "replace", "anything", True),
    ],
)
def test_the_stored_sample_keeps_its_meaning(uid, action, name, permitted):
    with called_by(uid):
        assert Policy(load(SAMPLE)).permits(action, name) is permitted


def test_the_stored_sample_keeps_its_groups_and_exceptions():
    rule = load(SAMPLE)[1]
    assert (rule.gids, rule.uids, rule.everybody) == ({62001}, set(), False)
    assert rule.names["find"].match("media.player") and not rule.names["find"].match("media.camera")


def test_a_users_groups_come_from_the_database_and_never_from_anothers_process():
    nobody = pwd.getpwnam("nobody")
    policy = Policy(parse(f'[[allow]]\ngroups = [{nobody.pw_gid}, {os.getgid()}]\nfind = ["*"]'))
    with called_by(nobody.pw_uid):
        assert policy.permits("find", "x")
    with called_by(61002, pid=os.getpid()):
        assert not policy.permits("find", "x")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(" = ", "\t=\t").replace("\n", "\n\n").encode(),
    ],
)
def test_the_ordinary_variations_mean_the_same(save, tmp_path):
    (tmp_path / "saved").write_bytes(save(SAMPLE.read_text()))
    assert load(tmp_path / "saved") == load(SAMPLE)


GOOD = '[[allow]]\nusers = [1]\nfind = [\n"a",\n]\n\n'


@pytest.mark.parametrize(
    ("text", "line", "complaint"),
    [
        ("[[allow]\n", 1, "not TOML"),
        ("[[allow]]\nusers =\u00a01", 2, r"not TOML.* in 'users =\\xa01'"),
        (GOOD + "[[allow]]\nusers = [me]\n", 8, "not TOML"),
        (GOOD + '[[allow]]\nusers = ["a",\n', 8, "not TOML"),
        ("a = " + "[" * 5000, 1, "not TOML"),
        ("a = " + "1" * 5000, 1, "not TOML"),
        ("\n[allow]\nusers = [1]", 2, "double brackets"),
        (GOOD + "[[deny]]\nusers = [1]", 7, r"each rule begins with \[\[allow"),
        (GOOD + "[[allow]]\n# user\nuser = [1]\n" + GOOD, 9, "did you mean users"),
        (GOOD + '[[allow]]\nfind = ["*"]\n' + GOOD, 7, "no users and no groups"),
        (GOOD + "[[allow]]\nusers = [1]\nadd = []", 7, "allows nothing"),
        ('[[allow]]\nusers = [\n"root", # "ghost"\n"ghost",\n]\nadd="*"', 4, "no user 'ghost'"),
        ('[[allow]]\nadd = "*"\ngroups = "no-such-group"', 3, "no group"),
        ('[[allow]]\nusers = [\n1,\n-1]\nadd = "*"', 4, "-1 is not a user's"),
        ('[[allow]]\nusers = [true]\nadd = "*"', 2, "true is not a user's"),
        ('[[allow]]\nusers = ["\\u0000"]\nadd = "*"', 2, "no user"),
        ('[[allow]]\nusers = [1]\nadd = ["a",\n"b, c"]', 4, "not a pattern"),
        ('[[allow]]\nusers = [1]\nadd = ["\\u001b[2J"]', 3, "not a pattern"),
        ("[[allow]]\nusers = [\n" + "1,\n" * 50000 + "-1]", 50003, "-1 is not"),
        ("[[allow]]\nusers = [1]\nlist = true", 3, "not a pattern"),
        ('[[allow]]\nusers = [1]\nadd = ["!a"]', 3, "exceptions alone"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_an_error_gives_its_line(text, line, complaint):
    with pytest.raises(PolicyError, match=f"^p.toml:{line}: .*{complaint}") as raised:
        parse(text, "p.toml")
    assert str(raised.value).isprintable()


@pytest.mark.parametrize(
    ("name", "complaint"), [("bad", "bad:2: 'uzers' is not known"), ("gone", "gone: No such file")]
)
def test_a_bad_file_stops_the_start_even_with_no_binderd(name, complaint, tmp_path):
    (tmp_path / "bad").write_text("[[allow]]\nuzers = 1")
    result = subprocess.run(
        [sys.executable, "-m", "servicemanager", "--policy", name],
        cwd=tmp_path,
        env={**os.environ, "BINDER_SOCKET": str(tmp_path / "socket")},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert result.stderr.startswith(f"servicemanager: {complaint}")


def test_a_file_may_have_1_mib_and_no_more(tmp_path):
    path = tmp_path / "p.toml"
    path.write_bytes(b'\n[[allow]]\nusers = 7\nadd = "a"'.rjust(1 << 20, b"#"))
    assert len(load(str(path))) == 1
    os.truncate(path, (1 << 20) + 1)
    for name in str(path), "/dev/zero":
        with pytest.raises(PolicyError) as raised:
            load(name)
        assert str(raised.value) == f"{name}:1: too large: a policy file may have at most 1 MiB"
