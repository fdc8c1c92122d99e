"""The three classes as Python's objects, and in typed interfaces."""

import copy
import json
import os
import pickle
import sys
from dataclasses import dataclass, field
from datetime import date
from typing import Protocol

import numpy
import pytest

import libbinder
from libbinder import BBinder, InOut, Out, Parcel, ParcelFileDescriptor
from libbinder.android import Bundle, PersistableBundle, Uri, type_of, typed
from tests.android.support import sent, written
from tests.typed.support import decode, echo, proxy_for


def test_a_bundle_is_a_mapping():
    bundle = Bundle({"a": 1}, items="x")
    bundle.update([("b", None)])
    assert (bundle.pop("a"), bundle.get("a"), "b" in bundle, len(bundle)) == (1, None, True, 2)
    assert bundle == {"items": "x", "b": None} == dict(sent(bundle))
    assert bundle != {"items": "x"} and bundle != 1
    with pytest.raises(KeyError):
        del bundle["a"]
    with pytest.raises(TypeError, match="unhashable"):
        hash(bundle)
    bundle.clear()
    assert (bool(bundle), repr(bundle)) == (False, "Bundle()")


@pytest.mark.parametrize(
    ("value", "name"),
    [
        *((1, "int"), (2**31, "long"), (1.0, "double"), (False, "boolean"), ("", "String")),
        *(([], "ArrayList"), ((), "Object[]"), ({}, "Map"), (bytearray(1), "byte[]")),
        *((numpy.int8(1), "int"), (BBinder(), "IBinder"), (Uri(), "Parcelable")),
    ],
)
def test_the_type_that_a_plain_value_gets(value, name):
    arrived = sent(Bundle(k=value))["k"]
    assert (arrived, type_of(arrived)) == (value, name)


def test_a_key_keeps_its_type_while_the_value_fits():
    bundle = sent(Bundle(n=typed(1, "long"), s=typed(1, "short"), a=typed([1], "int[]")))
    bundle["n"] += 1
    bundle["s"] = 1 << 20
    bundle["a"].append(2)
    expected = "Bundle({'a': typed([1, 2], 'int[]'), 'n': typed(2, 'long'), 's': 1048576})"
    assert repr(sent(bundle)) == expected
    bundle["n"] = typed(2, "int")
    assert type(sent(bundle)["n"]) is int


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        *(("SparseArray", {1: 2}, {3: 4}), ("Parcelable[]", [Uri("a")], [Uri("b")])),
        *(("float[]", [1.0], [2.0]), ("char", "a", "b"), ("long[]", [1], (2,))),
        *(("float", 1.0, 2), ("double", 1.0, 2)),
    ],
)
def test_so_does_a_key_that_was_never_read(release, name, old, new):
    bundle = sent(Bundle(k=typed(old, name)))
    bundle["k"] = new
    assert type_of(sent(bundle)["k"]) == name


def test_typed_values_print_as_plain_ones():
    values = typed(1, "long"), typed(0.5, "float"), typed("é", "char"), typed([1], "int[]")
    assert " ".join(map(str, values)) == " ".join(map(format, values)) == "1 0.5 é [1]"
    assert json.dumps(values, ensure_ascii=False) == '[1, 0.5, "é", [1]]'


@pytest.mark.parametrize(
    ("make", "error", "problem"),
    [
        (lambda: typed(1, "Long"), ValueError, "'Long' is not one of .* long,"),
        (lambda: typed(1.5, "long"), TypeError, "a float cannot be Java's long"),
        (lambda: typed(True, "int"), TypeError, "a bool cannot"),
        (lambda: typed("ab", "char"), TypeError, "cannot be Java's char"),
        (lambda: typed("ab", "String[]"), TypeError, "a str cannot"),
        (lambda: typed(2**15, "short"), OverflowError, "out of range for short"),
        (lambda: typed([2**31], "int[]"), OverflowError, "out of range"),
        (lambda: typed(["a"], "boolean[]"), TypeError, "cannot hold 'a'"),
        (lambda: typed((1,), "Size"), TypeError, "a width and a height"),
        (lambda: typed({"a": 1}, "SparseArray"), TypeError, "expected int32"),
        (lambda: typed([1], "Parcelable[]"), TypeError, "cannot hold Java's int"),
        (lambda: Bundle({1: 1}), TypeError, "keys are strings"),
        (lambda: Bundle(k=2**63), OverflowError, "out of range"),
        (lambda: Bundle(k=date.today()), TypeError, "cannot hold a date"),
        (lambda: Bundle(k=sys.__stdin__), TypeError, "wrap it in a ParcelFileDescriptor"),
        (lambda: written(Bundle(k=[{1}])), TypeError, "'k': a Bundle cannot hold a set"),
        (lambda: PersistableBundle(k=b""), TypeError, r"cannot hold Java's byte\[\]"),
        (lambda: PersistableBundle(k=Bundle()), TypeError, "cannot hold Java's Bundle"),
        (lambda: PersistableBundle(k=[]), TypeError, "needs its type"),
        (lambda: PersistableBundle(k=[1, "a"]), TypeError, "cannot hold 1"),
        (lambda: PersistableBundle(k=[[1]]), TypeError, "no array of ArrayList"),
        (lambda: Uri(b"a"), TypeError, "not a bytes"),
        (lambda: echo(Bundle, {}), TypeError, "expected Bundle, got dict"),
    ],
)
def test_refusals(make, error, problem):
    with pytest.raises(error, match=problem):
        make()


def test_a_failed_write_leaves_the_parcel_alone():
    bundle, parcel = Bundle(a=1), Parcel()
    bundle["self"] = bundle
    with pytest.raises(ValueError, match="contains itself"):
        bundle.write_to_parcel(parcel)
    assert (parcel.data_size(), repr(bundle)) == (0, "Bundle({'a': 1, 'self': ...})")


def test_lists_and_dicts_in_a_persistable_bundle():
    bundle = sent(
        PersistableBundle(a=[1], b=(1, 2**40), c=[1, 0.5], d=["x", None], e={"f": [True]})
    )
    names = "int[]", "long[]", "double[]", "String[]", "PersistableBundle"
    assert tuple(map(type_of, bundle.values())) == names
    assert type_of(bundle["e"]["f"]) == "boolean[]"


@pytest.mark.parametrize("has_arrived", [False, True])
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, Bundle, lambda value: pickle.loads(pickle.dumps(value))]
)
def test_copies_keep_types_and_are_apart(clone, has_arrived):
    bundle = Bundle(n=typed(1, "long"), more=[typed("a", "char"), Uri("a:b")])
    bundle = sent(bundle) if has_arrived else bundle
    other = clone(bundle)
    assert other == bundle and written(other) == written(bundle)
    other["n"] = 2
    assert (bundle["n"], type_of(other["n"])) == (1, "long")


def test_binders_and_files_as_values():
    binder, (reading, writing) = BBinder(), os.pipe()
    bundle = sent(Bundle(binder=binder, files=[ParcelFileDescriptor(writing)]))
    os.close(writing)
    with bundle["files"][0] as file:
        os.write(file.fileno(), b"hi")
    with open(reading, "rb") as pipe:
        assert (bundle["binder"], pipe.read()) == (binder, b"hi")


@libbinder.parcelable("t.android.Job")
@dataclass
class Job:
    extras: PersistableBundle
    uris: list[Uri] = field(default_factory=list)


@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        (Bundle, Bundle(job=Job(PersistableBundle(a=1), [Uri("a:b")]))),
        (Bundle | None, None),
        (Bundle | Uri | str, Uri("a:b")),
        (list[Bundle | None], [Bundle(a=1), None, Bundle()]),
        (dict[str, Uri], {"a": Uri("b")}),
        (set[Uri], {Uri("b")}),
    ],
)
def test_in_annotations(release, annotation, value):
    assert echo(annotation, value)[0] == value


def test_a_field_that_the_sender_lacks_is_empty():
    assert decode(Job, "01000000 04000000").extras == PersistableBundle()


@libbinder.interface("t.android.IEditor")
class IEditor(Protocol):
    def edit(self, both: InOut[Bundle], out: Out[Bundle], many: Out[list[Bundle]]) -> None: ...


def test_out_parameters():
    class Editor(IEditor):
        def edit(self, both, out, many):
            out.update(seen=len(out))
            both["n"] += 1
            many[1]["last"] = True

    both, out, many = Bundle(n=typed(1, "long")), Bundle(stale=1), [None, None]
    proxy_for(IEditor, Editor()).edit(both, out, many)
    assert (both, type_of(both["n"]), out, many) == (
        *({"n": 2}, "long", {"seen": 0}),
        [{}, {"last": True}],
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "https://me@a%2Eb:80/c%20d?x=%26#f",
            ("https", "me@a.b:80", "a.b", 80, "/c d", "x=&", "f"),
        ),
        ("file:///a", ("file", "", "", None, "/a", None, None)),
        ("tel:1#x", ("tel", None, None, None, None, None, "x")),
        ("a/b?", (None, None, None, None, "a/b", "", None)),
        ("h://[::1]", ("h", "[::1]", "[::1]", None, "", None, None)),
        ("h://a\\@b/", ("h", "a", "a", None, "\\@b/", None, None)),
        ("", (None, None, None, None, "", None, None)),
    ],
)
def test_the_parts_of_a_uri(text, expected):
    uri = Uri.parse(text)
    names = "scheme", "authority", "host", "port", "path", "query", "fragment"
    assert tuple(getattr(uri, name) for name in names) == expected
    assert (str(uri), repr(uri)) == (text, f"Uri({text!r})")
    assert {uri, pickle.loads(pickle.dumps(uri)), copy.deepcopy(uri)} == {Uri(text)}


def test_segments_and_parameters_are_split_before_they_are_decoded():
    uri = Uri("content://a/b%2Fc//d?x=1%262&x=a+b&y")
    assert uri.path_segments == ["b/c", "d"]
    assert uri.query_parameters == {"x": ["1&2", "a b"], "y": [""]}
    assert (Uri("tel:%2B1#x").scheme_specific_part, Uri("tel:1").path_segments) == ("+1", [])
