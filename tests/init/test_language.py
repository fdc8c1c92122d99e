"""The .rc language: what is read, what is warned of, and what is refused."""

import codecs
import json
import shutil
from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

import pytest

from binderctl._init.loading import load
from binderctl._init.rc import RcError, expand, parse
from binderctl.commands import up

FORMAT_1 = Path(__file__).parent / "format1"


def argv_of(text):
    return parse(f"service s {text}").stanzas[0].argv


def test_the_stored_sample_keeps_its_meaning():
    rc = load(str(FORMAT_1 / "init.rc"))
    player, mixer, scanner = rc.stanzas
    assert player.argv == ["/opt/bin/player", "--title", "Two words", "one word", "--level", "3"]
    assert (player.classes, player.user) == (["main", "late"], "player")
    assert player.groups == ["audio", "camera", "inet"]
    assert (player.ioprio, player.priority, player.critical_window) == ((1, 4), -5, 10)
    assert player.environment == {"GREETING": "hello, world", "CACHE": "${HOME:-/tmp}/cache"}
    assert [restart[1:] for restart in player.restarts] == [("mixer", False), ("scanner", True)]
    assert not (player.disabled or player.oneshot)
    assert (mixer.argv, mixer.classes) == (["mixer", "--channels", "2"], ["default"])
    assert (mixer.disabled, mixer.critical_window) == (False, 4)
    assert scanner.argv == ["./scan.py", "", "ab cd", "tab\there", "back\\slash", "no#comment"]
    assert scanner.interfaces == ["com.example.IScanner/default", "scanner"]
    assert scanner.disabled and scanner.oneshot
    lines = [int(warning.split(": warning: ")[0].rpartition(":")[2]) for warning in rc.warnings]
    assert sorted(lines) == [3, 5, 20, 21, 29]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("    ", "\t").replace("user ", "user\t").encode(),
        lambda text: text.replace("\n    ", "\n\n \t\n").encode(),
        lambda text: text.rstrip().encode(),
        lambda text: ("# caf\xe9\n" + text).encode("latin-1"),
    ],
    ids=["bom", "crlf", "cr", "utf16", "tabs", "blank lines", "no last newline", "latin-1 comment"],
)
def test_the_ordinary_variations_mean_the_same(save, tmp_path):
    def meaning(path):
        return [
            replace(each, place=None, places=None, restarts=[r[1:] for r in each.restarts])
            for each in load(str(path)).stanzas
        ]

    shutil.copytree(FORMAT_1 / "more", tmp_path / "more")
    text = (FORMAT_1 / "init.rc").read_text().replace("\\\n        ", "\\\n")
    (tmp_path / "init.rc").write_bytes(save(text))
    assert meaning(tmp_path / "init.rc") == meaning(FORMAT_1 / "init.rc")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a\\\n    b", ["ab"]),
        ("a \\\r\n  b", ["a", "b"]),
        ('"a\\n" a\\n \\q \\"', ["a\\n", "a\n", "q", '"']),
        ('"#" \\# # gone \\', ["#", "#"]),
        ("'a b'", ["'a", "b'"]),
        ("a \\", ["a"]),
        ('"a\u00a0b"', ["a\u00a0b"]),
    ],
)
def test_words_are_split_as_android_splits_them(text, words):
    assert argv_of(text) == words


@pytest.mark.parametrize(
    ("text", "line", "complaint"),
    [
        ("user me", 1, "expected service, on or import"),
        ("\nservice s", 2, "service NAME PATH"),
        ("service a/b p", 1, "cannot name a service"),
        ('service s p\n\n setenv A "b\n', 3, "never closed"),
        ("service s p \\ \n x", 1, "no space follows"),
        ("service s p \\\n x\n user", 3, "write it as: user NAME"),
        ("service s p\n usr me", 2, "did you mean user"),
        ("service s p\n User me", 2, "did you mean user"),
        ("service s p\nservcie t p", 2, "did you mean service"),
        ("service s p\n oneshot yes", 2, "write it as: oneshot"),
        ("service s p\n priority 20", 2, "from -20 to 19"),
        ("service s p\n priority 1_0", 2, "from -20 to 19"),
        ("service s p\n ioprio fast 1", 2, "rt, be or idle"),
        ("service s p\n ioprio rt 8", 2, "from 0 to 7"),
        ("service s p\n setenv A=B c", 2, "environment variable"),
        ("service s p\n critical soon", 2, "window=MINUTES"),
        ("service s p\n critical window=never", 2, "not off is a whole number"),
        ("service s p\n onrestart restart", 2, "onrestart restart"),
        ("service s p\n interface aidl a:b", 2, "not a service name"),
        ("service s p\n interface hidl a", 2, "interface aidl NAME"),
        ("service s p\nimport a\n oneshot", 3, "expected service"),
        ("service s p\n user\u00a0me", 2, "U\\+00A0"),
        ("service s p \u201ca b\u201d", 1, "U\\+201C"),
        ("service s p a\0b", 1, "NUL"),
        ("service s caf\udce9", 1, "not UTF-8"),
    ],
)
def test_an_error_gives_file_and_line(text, line, complaint):
    with pytest.raises(RcError, match=f"^my.rc:{line}: .*{complaint}"):
        parse(text, "my.rc")


def test_what_means_nothing_here_gets_one_warning_each():
    rc = parse(
        "on boot\n start a\n user x\nservice a p\n seclabel u:r:a\n rlimit rtprio 10 10\n"
        ' frobnicate\n setenv A "b\nc"',
        "f",
    )
    assert [warning.split(": warning")[0] for warning in rc.warnings] == [
        f"f:{line}" for line in (1, 5, 6, 7, 8)
    ]
    assert rc.stanzas[0].user is None


def test_messages_are_text():
    with pytest.raises(RcError) as raised:
        parse("\x1b[2J", "\x1b]0;x\a.rc")
    assert str(raised.value).isprintable()
    assert parse("on \x1b[2J", "\n").warnings[0].isprintable()


def test_variables():
    variables = {"A": "1", "EMPTY": ""}
    assert expand("${A}/${B:-b}/${EMPTY:-e}/$${A}/$A", variables) == "1/b/e/${A}/$A"
    assert expand("${B:-x:-y}${a:b:-z}", variables) == "x:-yz"
    assert expand(unclosed := "${" + ":-" * 200_000, variables) == unclosed
    with pytest.raises(KeyError, match="B"):
        expand("${B}", variables)


def load_files(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.rc").write_text(text)
    return load(str(folder / "a.rc"))


def test_imports_come_after_their_file_and_only_once(tmp_path):
    rc = load_files(
        tmp_path,
        a="import b.rc\nimport c.rc\nservice a p",
        b="import a.rc\nimport d.rc\nservice b p",
        c="import d.rc\nservice c p",
        d="service d p",
    )
    assert [stanza.name for stanza in rc.stanzas] == ["a", "b", "d", "c"]


@pytest.mark.parametrize(
    ("b", "complaint"),
    [
        ("\nimport gone.rc", r"b\.rc:2: cannot import .*gone\.rc: No such file"),
        ("import /dev/zero", r"b\.rc:1: cannot import .*at most 4 MiB"),
        ("service a q", r"b\.rc:1: a is defined at .*a\.rc:2 already"),
        ("service b q\n interface aidl x", r"b\.rc:2: the interface x belongs to a"),
    ],
)
def test_faults_between_files(b, complaint, tmp_path):
    with pytest.raises(RcError, match=complaint):
        load_files(tmp_path, a="import b.rc\nservice a p\n interface aidl x", b=b)


def test_restarting_an_unknown_service_is_a_warning(tmp_path):
    rc = load_files(tmp_path, a="service a p\n onrestart restart zygote")
    assert "a.rc:2: warning: there is no service 'zygote'" in rc.warnings[0]
    assert not rc.stanzas[0].restarts


@pytest.mark.parametrize(
    ("options", "value", "window", "warning"),
    [
        ("window=off", None, None, None),
        ("window=off target=recovery", None, None, None),
        ("window=off window=5", None, None, None),
        ("window=9\n critical window=off", None, 9, None),
        ("window=${some.prop:-off}", None, None, None),
        ("window=${some.prop:-off}", "", None, None),
        ("window=${some.prop:-off}", "10", 10, None),
        ("window=${some.prop:-7}", None, 7, None),
        ("window=${some.prop:-7}", "off", None, None),
        ("window=${some.prop}", None, 4, "'some.prop' is not set"),
        ("window=${some.prop}", "0", 4, "from 1 to 1000000, not '0'"),
        ("window=${some.prop}", "\x1b[2J", 4, r"not '\x1b[2J'"),
        ("window=${some.prop}", "${other:-off}", 4, "not '${other:-off}'"),
        ("window=${some.prop:-soon}", None, 4, "not 'soon'"),
        ("window=$$", None, 4, "not '$'"),
    ],
)
def test_the_window_of_a_critical_service(options, value, window, warning, tmp_path, monkeypatch):
    if value is not None:
        monkeypatch.setenv("some.prop", value)
    rc = load_files(tmp_path, a=f"service flaky /bin/false\n    critical {options}")
    assert rc.stanzas[0].critical_window == window
    assert [each.endswith(warning) for each in rc.warnings] == [True] * bool(warning)


def test_check_shows_that_off_is_not_critical(tmp_path, capsys, monkeypatch):
    lines = ["critical window=off", "critical window=${some.prop:-off}", "critical"]
    path = tmp_path / "a.rc"
    path.write_text("".join(f"service s{n} p\n {line}\n" for n, line in enumerate(lines)))
    monkeypatch.setattr("sys.argv", ["up"])  # Where `configure` looks for a COMMAND.
    parser = ArgumentParser()
    up.configure(parser)
    assert up.run(parser.parse_args([str(path), "--check", "--json"])) == 0
    shown = json.loads(capsys.readouterr().out)
    assert [each["critical"] for each in shown] == [False, False, True]
