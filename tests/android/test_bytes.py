"""Each release's bytes, and what is passed on without being read."""

import os
import pickle
from dataclasses import dataclass
from typing import Any

import pytest
from hypothesis import given
from hypothesis import strategies as st

import libbinder
from libbinder import BBinder, Int32, Parcel, ParcelError
from libbinder.android import Bundle, Opaque, PersistableBundle, Uri, type_of, typed
from tests.android.support import (
    UNSIZED,
    bundle_of,
    read,
    s8,
    s16,
    same,
    sent,
    sized,
    word,
    written,
)
from tests.typed.support import decode, echo

LIST_OF_7 = "424e444c 01000000 01000000 6b000000 0b000000"
BY_RELEASE = {
    **dict.fromkeys(UNSIZED, f"1c000000 {LIST_OF_7} 01000000 01000000 07000000"),
    **dict.fromkeys(
        ("13", "14", "15-qpr1", "15"), f"20000000 {LIST_OF_7} 0c000000 01000000 01000000 07000000"
    ),
    "16": f"20000000 {LIST_OF_7} 0c000000 01000000 01000000 07000000 00000000",
}


def test_a_bundle_in_each_release(release):
    assert written(Bundle(k=[7])) == same(BY_RELEASE[release])
    assert read(BY_RELEASE[release]) == {"k": [7]}
    assert written(Bundle()) == "00000000"
    assert read("00000000") == {}


def check(release, value, name, data):
    whole = same(bundle_of(release, ("k", data)))
    assert written(Bundle(k=value)) == whole
    arrived = read(whole)["k"]
    assert (arrived, type_of(arrived)) == (value, name)
    assert written(Bundle(k=arrived)) == whole


@pytest.mark.parametrize(
    ("value", "name", "data"),
    [
        (None, "null", "ffffffff"),
        ("hi", "String", "00000000 02000000 68006900 00000000"),
        (-2, "int", "01000000 feffffff"),
        (Bundle(), "Bundle", "03000000 00000000"),
        (-2, "short", "05000000 feffffff"),
        (1, "long", "06000000 01000000 00000000"),
        (1.5, "float", "07000000 0000c03f"),
        (1.5, "double", "08000000 00000000 0000f83f"),
        (True, "boolean", "09000000 01000000"),
        ("hi", "CharSequence", "0a000000 01000000 02000000 68690000"),
        (b"a", "byte[]", "0d000000 01000000 61000000"),
        (["a", None], "String[]", "0e000000 02000000 01000000 61000000 ffffffff"),
        ([], "int[]", "12000000 00000000"),
        ([1], "long[]", "13000000 01000000 01000000 00000000"),
        (-2, "byte", "14000000 feffffff"),
        ([True], "boolean[]", "17000000 01000000 01000000"),
        ([None], "CharSequence[]", "18000000 01000000 01000000 ffffffff"),
        (PersistableBundle(), "PersistableBundle", "19000000 00000000"),
        ((3, 4), "Size", "1a000000 03000000 04000000"),
        ((1.5, 0.0), "SizeF", "1b000000 0000c03f 00000000"),
        ([1.5], "double[]", "1c000000 01000000 00000000 0000f83f"),
    ],
)
def test_values_that_are_alike_in_every_release(release, value, name, data):
    check(release, typed(value, name), name, data)


URI = s16("android.net.Uri$StringUri") + "01000000 03000000 613a6200"


@pytest.mark.parametrize(
    ("value", "name", "tag", "body"),
    [
        ({"": None}, "Map", 2, "01000000 00000000 00000000 00000000 ffffffff"),
        (Uri("a:b"), "Parcelable", 4, URI),
        ([typed(1, "long")], "ArrayList", 11, "01000000 06000000 01000000 00000000"),
        ({2: None, -1: None}, "SparseArray", 12, "02000000 ffffffff ffffffff 02000000 ffffffff"),
        ([Uri("a:b"), None], "Parcelable[]", 16, f"02000000 {URI} ffffffff"),
        ([Bundle()], "Parcelable[]", 16, f"01000000 {s16('android.os.Bundle')} 00000000"),
        ((None,), "Object[]", 17, "01000000 ffffffff"),
    ],
)
def test_values_that_have_a_size_from_13(release, value, name, tag, body):
    check(release, typed(value, name), name, sized(release, tag, body))


CHARACTER = (
    "32000000 aced0005737200136a6176612e6c616e672e436861726163746572"
    "348b47d96b1a267802000143000576616c7565787000e9 0000"
)


# The streams are what OpenJDK 17's ObjectOutputStream wrote.
@pytest.mark.parametrize(
    ("value", "name", "data", "java_class", "stream"),
    [
        ("é", "char", "1d000000 e9000000", "java.lang.Character", CHARACTER),
        (
            *([1, -2], "short[]", "1e000000 02000000 01000000 feffffff", "[S"),
            "1f000000 aced0005757200025b53ef832e06e55db0fa0200007870000000020001fffe 00",
        ),
        (
            *(["h", "i"], "char[]", "1f000000 02000000 68000000 69000000", "[C"),
            "1f000000 aced0005757200025b43b02666b0e25d84ac02000078700000000200680069 00",
        ),
        (
            *([1.5], "float[]", "20000000 01000000 0000c03f", "[F"),
            "1f000000 aced0005757200025b460b9c818922e00c420200007870000000013fc00000 00",
        ),
    ],
)
def test_values_that_are_serialized_before_13(release, value, name, data, java_class, stream):
    old = "15000000" + s16(java_class) + stream
    check(release, typed(value, name), name, old if release in UNSIZED else data)


def test_keys_go_in_the_order_of_their_hash_codes():
    # By OpenJDK: -2147483648, -685785664, 0 for null, 97, 98, 2112 twice, and 1772899.
    keys = ["polygenelubricants", "zzzzzz", None, "a", "b", "BB", "Aa", "😀"]
    shuffled = ["😀", "BB", "b", "Aa", None, "zzzzzz", "a", "polygenelubricants"]
    assert list(sent(Bundle(dict.fromkeys(shuffled)))) == keys


# What AOSP's PersistableBundle.cpp of these two releases wrote.
@pytest.mark.parametrize(
    ("name", "data"),
    [
        (
            "14",
            "48000000 444e444c 02000000 01000000 63000000 0e000000 01000000 01000000 78000000"
            "01000000 61000000 19000000 18000000 444e444c"
            "01000000 01000000 62000000 06000000 01000000 00000000",
        ),
        (
            "16",
            "4c000000 444e444c 02000000 01000000 63000000 0e000000 01000000 01000000 78000000"
            "01000000 61000000 19000000 18000000 444e444c"
            "01000000 01000000 62000000 06000000 01000000 00000000 00000000 00000000",
        ),
    ],
)
def test_a_persistable_bundle_from_cpp(speak, name, data):
    speak(name)
    bundle = read(data, PersistableBundle)
    assert written(bundle) == same(data)
    assert bundle == {"c": ["x"], "a": {"b": 1}}
    assert (type_of(bundle["c"]), type_of(bundle["a"]["b"])) == ("String[]", "long")


def test_untyped_lists_follow_the_release(release):
    value = [[typed(7, "byte")], Bundle(), Uri("a:b")]
    arrived, data = echo(list[Any], value)
    inner = sized(release, 11, "01000000 14000000 07000000")
    assert data.hex() == same(f"03000000 {inner} 03000000 00000000 {sized(release, 4, URI)}")
    assert arrived == value and type(arrived[0][0]) is int
    mixed = {1: ({2}, 1 << 80, [b"a"])}
    assert echo(Any, mixed)[0] == mixed


# What cannot be read.

INTENT = s16("android.content.Intent") + "2a000000"
SERIALIZABLE = s16("java.io.File") + "02000000 aced0000"


@pytest.mark.parametrize("name", ["13", "14", "15", "16"])
def test_an_unknown_parcelable_is_passed_on_by_itself(speak, name):
    speak(name)
    intent = sized(name, 4, INTENT)
    array = sized(name, 16, word(1) + INTENT)
    inside = sized(name, 11, word(2) + intent + "01000000 07000000")
    entries = ("a", intent), ("b", array), ("c", inside)
    bundle = read(bundle_of(name, *entries))
    assert repr(bundle["a"]) == "<Opaque Parcelable 'android.content.Intent'>"
    assert (bundle["b"].type, bundle["c"]) == ("Parcelable[]", [bundle["a"], 7])
    bundle["d"] = typed([bundle["a"]], "Parcelable[]")
    assert written(bundle) == same(bundle_of(name, *entries, ("d", array), has_intent=1))


def test_the_word_after_a_bundle_is_kept(speak):
    speak("16")
    data = same(bundle_of("16", ("a", "ffffffff"), has_intent=1))
    bundle = read(data)
    assert [written(bundle), written(bundle.copy()), list(bundle)] == [data, data, ["a"]]
    assert written(bundle) == data


def test_a_serializable_is_passed_on_by_itself(release):
    entry = "a", sized(release, 21, SERIALIZABLE)
    bundle = read(bundle_of(release, entry))
    assert (bundle["a"].type, bundle["a"].class_name) == ("Serializable", "java.io.File")
    assert written(Bundle(b=None, a=bundle["a"])) == same(
        bundle_of(release, entry, ("b", "ffffffff"))
    )


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("11", word(4) + INTENT, "android.content.Intent"),
        ("12", word(11) + word(1) + word(4) + INTENT, "android.content.Intent"),
        ("14", "0a000000 00000000 01000000 61000000 07000000", "style spans"),
        ("16", "63000000 00000000", "tag 99"),
    ],
)
def test_a_value_with_no_known_end_keeps_its_bundle_whole(speak, name, value, cause):
    speak(name)
    data = same(bundle_of(name, ("a", "ffffffff"), ("k", value)))
    bundle = read(data)
    for use in list, lambda b: b["a"], lambda b: b.update(z=1):
        with pytest.raises(ParcelError, match=f"'k': .*{cause}.*only be passed on whole"):
            use(bundle)
    assert bundle and cause in repr(bundle) and bundle == read(data) != Bundle()
    assert written(bundle) == written(pickle.loads(pickle.dumps(bundle))) == data
    outer = sent(Bundle(inner=bundle, n=1))
    assert (outer["n"], written(outer["inner"])) == (1, data)


def test_objects_inside_what_is_not_read_go_with_it(release):
    binder, (reading, writing) = BBinder(), os.pipe()
    contents = Parcel(bytes.fromhex(s16("p.Unknown")))
    contents.set_data_position(contents.data_size())
    contents.write_strong_binder(binder)
    contents.write_file_descriptor(writing)
    os.close(writing)
    whole = bytes.fromhex(bundle_of(release, ("k", sized(release, 4, bytes(contents).hex()))))
    start = whole.index(bytes(contents))
    with contents, Parcel() as source:
        source.write(whole[:start])
        source.append_from(contents)
        source.write(whole[start + contents.data_size() :])
        source.set_data_position(0)
        bundle = Bundle.read_from_parcel(source)
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(bundle)
    with Parcel() as out:
        (bundle if release in UNSIZED else Bundle(k=bundle["k"])).write_to_parcel(out)
        out.set_data_position(out.object_offsets()[0])
        assert out.read_strong_binder() is binder
        os.write(out.read_file_descriptor(), b"hi")
    del bundle
    with open(reading, "rb") as file:
        assert file.read() == b"hi"  # To its end: no copy is left open.


@libbinder.parcelable("t.android.Outer")
@dataclass
class Outer:
    @libbinder.parcelable("t.android.Outer.Point")
    @dataclass
    class Point:
        x: Int32 = 0


def test_a_declared_parcelable_has_the_name_that_java_gives_it(release):
    body = s16("t.android.Outer$Point") + "08000000 07000000"
    check(release, Outer.Point(7), "Parcelable", sized(release, 4, body))


def test_a_newer_parcelable_loses_no_field_unless_it_is_asked_for(release):
    newer = "a", sized(release, 4, s16("t.android.Outer$Point") + "0c000000 07000000 08000000")
    bundle = read(bundle_of(release, newer))
    bundle["b"] = None
    assert bundle == {"a": Outer.Point(7), "b": None} and "Point(x=7)" in repr(bundle)
    assert written(bundle) == same(bundle_of(release, newer, ("b", "ffffffff")))


@pytest.mark.parametrize("name", ["os.system", "numpy.ndarray", "builtins.set", "t.Outer"])
def test_a_name_from_a_peer_loads_nothing(name):
    assert type(read(bundle_of("14", ("k", sized("14", 4, s16(name) + word(0)))))["k"]) is Opaque


def test_bytes_of_another_release_are_converted_or_refused(speak):
    speak("16")
    readable = sent(Bundle(k=[7]))
    unknown = read(bundle_of("16", ("k", sized("16", 4, INTENT))))
    speak("11")
    assert written(readable) == same(BY_RELEASE["11"])
    with pytest.raises(ValueError, match=r"Intent.* bytes of Android 16, .* speaks 11"):
        written(unknown)


# What is malformed.


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        ("ffffffff", "is null"),
        ("feffffff", "claims a size of -2 bytes"),
        ("fcffff7f 424e444c", "claims a size of 2147483644 bytes"),
        ("05000000 424e444c 00000000 00000000", "claims a size of 5 bytes"),
        ("04000000 424e444c", "outside a parcel"),
        ("04000000 424e4400 00000000", "bad magic"),
        ("04000000 424e444c ffffff7f", "claims 2147483647 entries"),
        ("08000000 424e444c 00000000 00000000", "4 bytes after its last entry"),
        (bundle_of("14", ("k", "ffffffff"), ("k", "ffffffff")), "'k': the key is there twice"),
        (bundle_of("14", ("k", "0b000000 fcffffff")), "'k': the ArrayList .* size of -4"),
        (bundle_of("14", ("k", "0b000000 08000000 00000000 00000000")), "not of the size"),
        (bundle_of("14", ("k", "04000000 00000000 ffffffff")), "'k': .*size"),
        (bundle_of("14", ("\x1b", "12000000 ffffff7f")), r"'\\x1b': .* 2147483647 elements"),
    ],
)
def test_malformed_bundles(data, problem):
    with pytest.raises(ParcelError, match=problem):
        dict(decode(Bundle, "01000000" + data))


def test_a_persistable_bundle_refuses_other_types_from_a_peer():
    with pytest.raises(ParcelError, match="'k': it cannot hold Java's Bundle"):
        dict(read(written(Bundle(k=Bundle())), PersistableBundle))


def test_depth(release):
    data, bundle = "00000000", Bundle()
    for _ in range(200):
        data, bundle = bundle_of(release, ("k", "03000000" + data)), Bundle(k=bundle)
    with pytest.raises(ValueError, match="nests more than 128"):
        written(bundle)
    arrived = read(data)
    with pytest.raises(ParcelError, match="nest more than 128"):
        while True:
            arrived = arrived["k"]
    lists = "ffffffff"
    for _ in range(200):
        lists = sized(release, 11, word(1) + lists)
    with pytest.raises(ParcelError, match="nest more than 128"):
        read(bundle_of(release, ("k", lists)))["k"]


SAMPLE = Bundle(
    a=[Uri("a:b"), {1: Outer.Point(2)}, typed({3: "x"}, "SparseArray")],
    b=Bundle(c=typed([1.5], "float[]"), d=typed([Bundle(e=1)], "Parcelable[]")),
)


@pytest.mark.parametrize("name", ["11", "16"])
def test_any_damage_gives_a_value_or_a_parcel_error(speak, name):
    speak(name)
    data = bytes.fromhex(written(SAMPLE))

    def unfold(value):
        if isinstance(value, Bundle | dict):
            return [unfold(each) for each in value.values()]
        return [unfold(each) for each in value] if isinstance(value, list) else value

    numbers = st.integers(-4, 40) | st.integers(-(2**31), 2**31 - 1)

    @given(st.dictionaries(st.integers(0, len(data) // 4 - 1), numbers, max_size=3))
    def run(changes):
        damaged = bytearray(data)
        for index, number in changes.items():
            damaged[4 * index : 4 * index + 4] = bytes.fromhex(word(number))
        try:
            bundle = Bundle.read_from_parcel(Parcel(damaged))
            values = unfold(bundle)
        except ParcelError as error:
            assert changes and str(error).isprintable()
        else:
            assert len(unfold(sent(bundle))) == len(values)

    run()


# Uri.


def parts(*pairs):
    return "".join(word(how) + s8(text) for how, text in pairs)


def test_a_uri_goes_as_its_text(release):
    assert written(Uri("a:é")) == same("01000000 04000000 613ac3a9 00000000")


ABSENT = 1, None


@pytest.mark.parametrize(
    ("data", "text"),
    [
        (word(1) + s8("a:b"), "a:b"),
        (word(2) + s8("tel") + parts((2, "+1 (2)"), (2, "#")), "tel:%2B1%20(2)#%23"),
        (word(2) + s8("tel:1#x"), "tel:1#x"),
        (
            word(3) + s8("content") + parts((1, "a.b:1"), (2, "/c d/é"), (1, "x=1"), ABSENT),
            "content://a.b:1/c%20d/%C3%A9?x=1",
        ),
        (word(3) + s8("file") + parts((1, ""), (2, "/a"), ABSENT, ABSENT), "file:///a"),
        (word(3) + s8("h") + parts((1, "a"), (1, "@b"), ABSENT, ABSENT), "h://a/@b"),
        (word(3) + s8(None) + parts(ABSENT, (1, "a"), (1, ""), ABSENT), "a"),
        (word(3) + s8("content://a/b"), "content://a/b"),
        (word(3) + s8("a"), "a"),
    ],
)
def test_each_form_of_a_uri_is_read(release, data, text):
    assert read(data, Uri) == Uri(text)
    value = sized(release, 4, s16("android.net.Uri$HierarchicalUri") + data)
    assert read(bundle_of(release, ("a", value), ("b", word(1) + word(1)))) == {
        "a": Uri(text),
        "b": 1,
    }


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        ("00000000", "is null"),
        ("04000000", "unknown form 4"),
        ("01000000 ffffff7f", "claims 2147483647"),
        (word(2) + s8("tel") + parts((7, "a")), "has the form 7"),
    ],
)
def test_malformed_uris(data, problem):
    with pytest.raises(ParcelError, match=problem):
        read(data, Uri)
