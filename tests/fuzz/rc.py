""".rc files, into init's parser. It raises only RcError, and all that it says is printable."""

from pathlib import Path

from binderctl._init.rc import RcError, parse
from libbinder._base.decoding import decode

_SAMPLE = b"""import other.rc
on boot
    start a
service a /bin/a "two words" ${X:-y} \\
        more\\n  # comment
    class core main
    user nobody
    group a b
    setenv K v
    interface aidl a.b
    onrestart restart b
    restart_period 5
    rlimit nofile 10 20
    disabled
    oneshot
    critical
"""


def seeds():
    folder = Path(__file__).parents[1] / "init"
    return [_SAMPLE, *(path.read_bytes() for path in sorted(folder.rglob("*.rc")))]


def fuzz(data):
    try:
        said = parse(decode(data)).warnings
    except RcError as error:
        said = [error]
    assert all(str(line).isprintable() for line in said)
