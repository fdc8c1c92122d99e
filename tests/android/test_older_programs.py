"""Programs from before libbinder had these classes, each in a process of its own.

format1/ holds modules with body-less classes, as users have them on disk. Never generate it again.
"""

import os
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import pytest

HERE = Path(__file__).parent
OURS = "from libbinder import android as ours\n"
OLD = """
import libbinder
from android.net.Uri import Uri
from android.os.Bundle import Bundle
from android.os.PersistableBundle import PersistableBundle
from p.IOld import IOld
from tests.typed.support import decode, echo, proxy_for
"""
either_order = pytest.mark.parametrize("ours_first", [False, True])


def output_of(*parts):
    path = os.pathsep.join(map(str, [HERE / "format1", HERE.parents[1]]))
    command = [sys.executable, "-B", "-c", "".join(map(dedent, parts))]
    return subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}, text=True)


@either_order
def test_a_class_with_no_body_carries_ours(ours_first):
    program = """
    class Old(IOld):
        def echo(self, b, p, o, u, job):
            p["n"] += 1
            o.update(uri=u, job=job)
            return b

    p, o, job = ours.PersistableBundle(n=1), ours.Bundle(), IOld.Job(Bundle())
    print(proxy_for(IOld, Old()).echo(ours.Bundle(a=1), p, o, ours.Uri("a:b"), job), p)
    print(o["uri"], o["job"])
    """
    assert output_of(OURS + OLD if ours_first else OLD + OURS, program).splitlines() == [
        "Bundle({'a': 1}) PersistableBundle({'n': 2})",
        "a:b IOld.Job(extras=Bundle(), uri=None, all=[])",
    ]


def test_ours_load_when_one_arrives():
    program = """
    import sys
    from android.net.Uri import Uri
    from tests.typed.support import decode

    print("libbinder.android" in sys.modules)
    print(repr(decode(Uri, "01000000 01000000 01000000 61000000")))
    """
    assert output_of(program).split() == ["False", "Uri('a')"]


def test_what_was_put_on_a_class_with_no_body_is_not_dropped():
    program = """
    (bundle := Bundle()).data = 1
    try:
        echo(Bundle, bundle)
    except TypeError as error:
        print(error)
    """
    assert "use libbinder.android.Bundle" in output_of(OLD, program)


@either_order
def test_registered_functions_win(ours_first):
    register = """
    def read(parcel):
        (bundle := Bundle()).n = parcel.read_int32()
        return bundle

    libbinder.register_parcelable(Bundle, lambda value, parcel: parcel.write_int32(value.n), read)
    """
    program = """
    (bundle := Bundle()).n = 7
    arrived, data = echo(Bundle, bundle)
    print(type(arrived) is Bundle, arrived.n, data.hex(), echo(ours.Bundle, ours.Bundle(a=1))[0])
    """
    parts = (OURS, OLD, register) if ours_first else (OLD, register, OURS)
    assert output_of(*parts, program) == "True 7 0100000007000000 Bundle({'a': 1})\n"


@either_order
def test_a_class_of_the_program_wins(ours_first):
    own = """
    import libbinder

    @libbinder.parcelable("android.net.Uri")
    class Own(str):
        def write_to_parcel(self, parcel):
            parcel.write_int32(1)
            parcel.write_string8(self)

        @classmethod
        def read_from_parcel(cls, parcel):
            parcel.read_int32()
            return cls(parcel.read_string8())
    """
    program = """
    inside = echo(ours.Bundle, ours.Bundle(k=Own("a:b")))[0]["k"]
    for each in echo(Own, Own("a:b"))[0], inside, echo(ours.Uri, ours.Uri("a:b"))[0]:
        print(type(each).__name__, each)
    """
    parts = (OURS, own, OLD) if ours_first else (own, OLD, OURS)
    assert output_of(*parts, program).splitlines() == ["Own a:b", "Own a:b", "Uri a:b"]


def test_a_stored_module_that_names_ours():
    """format2/ is stored data too."""
    program = f"""
    import sys
    sys.path.insert(0, {str(HERE / "format2")!r})
    from libbinder.android import Bundle
    from stored.IExtras import IExtras
    from tests.typed.support import proxy_for

    class Extras(IExtras):
        def echo(self, extras):
            return extras

    print(proxy_for(IExtras, Extras()).echo(Bundle(a=1)))
    """
    assert output_of("", program) == "Bundle({'a': 1})\n"
