"""What manifests declare, and what is said of bad ones."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from libbinder._internal.vintf import ManifestError, read_manifests

SAMPLE = Path(__file__).parent / "format1"


def hal(body="<fqname>IA/x</fqname>", attributes="", name="p", kind="aidl"):
    return f'<hal format="{kind}" {attributes}><name>{name}</name>{body}</hal>'


def manifest(*hals, attributes='type="device"'):
    return "\n".join([f'<manifest version="1.0" {attributes}>', *hals, "</manifest>"])


def declaring(instance):
    return manifest(hal(f"<fqname>IA/{instance}</fqname>"))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(files)


def names(*contents):
    return sorted(read_manifests(write({f"{i}.xml": each for i, each in enumerate(contents)})))


def refusal(*paths):
    with pytest.raises(ManifestError) as caught:
        read_manifests(paths)
    assert str(caught.value).isprintable()
    return str(caught.value)


def test_the_stored_sample():
    found = {name: (each.apex, each.connection) for name, each in read_manifests([SAMPLE]).items()}
    assert found == {
        "org.example.lamp.ILamp/remote": (None, ("192.0.2.1", 4321)),
        "org.example.lens.ILens/rear/0": ("org.example.optics", None),
        "org.example.lens.ILens/front/0": ("org.example.optics", None),
        "mapper/plain": ("org.example.optics", None),
    }


@pytest.mark.parametrize(
    "content",
    [
        *(declaring("x").encode(each) for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ('<?xml version="1.0" encoding="utf-8"?>' + declaring("x")).encode("utf-16"),
        ("<!-- \xa9 Soci\xe9t\xe9 -->" + declaring("x")).encode("latin-1"),
        '\n\n<?xml version="2.0"?>\n<!-- ---- -->' + declaring("x").replace("\n", "\r\n"),
        manifest(hal("<fqname>\n  IA/x <!-- main -->\n</fqname>", name=" p ")),
        manifest(hal(), f"<!-- {hal(name='q')} -->"),
        manifest(hal("<transport>hwbinder</transport><fqname>IA/x</fqname>")),
        manifest(hal("<fqname>IA/x</fqname><future/>", 'updatable-via-system="true"')),
        manifest(hal(), hal("<version>2-3</version><fqname>IA/x</fqname>")),
        manifest(hal(), hal(attributes='exclusive-to="virtual-machine"', name="q")),
        manifest(hal(), hal("<version>1.0</version>", name="netutils-wrapper", kind="native")),
        manifest(hal(), hal("<fqname>@1.0::IB/x</fqname>", name="q.r", kind="native")),
    ],
)
def test_ways_to_declare_one_name(content):
    assert names(content) == ["p.IA/x"]


def test_an_override_replaces_its_package_within_its_type():
    override = hal("<fqname>IB/y</fqname>", 'override="true"')
    assert names(manifest(hal(), hal(name="q")), manifest(override)) == ["p.IB/y", "q.IA/x"]
    assert names(manifest(override), manifest(hal())) == ["p.IA/x", "p.IB/y"]
    framework = manifest(hal(), attributes='type="framework"')
    assert names(framework, manifest(override)) == ["p.IA/x", "p.IB/y"]


@pytest.mark.parametrize("kind", ["aidl", "hidl", "native"])
def test_an_override_without_instances_disables_its_package(kind):
    assert names(declaring("x"), manifest(hal("", 'override="true"', kind=kind))) == []


def test_an_override_spares_other_major_versions():
    hidl = hal("<fqname>@1.0::IA/x</fqname>", 'override="true"', kind="hidl")
    assert names(declaring("x"), manifest(hidl)) == ["p.IA/x"]
    old = hal("<fqname>@4.0/a</fqname><fqname>@5.0::I/b</fqname>", kind="native")
    body = "<version>5.1</version><interface><instance>c</instance></interface>"
    assert names(manifest(old, hal(body, 'override="true"', kind="native"))) == ["p/a", "p/c"]


@pytest.mark.parametrize(
    ("level", "expected"), [("", "o"), ("legacy", "o"), ("6", "no"), ("202404", "n")]
)
def test_the_framework_offers_what_suits_the_device(level, expected):
    hals = hal(attributes='max-level="6"', name="o"), hal(attributes='min-level="6"', name="n")
    device = manifest(attributes=f'type="device" target-level="{level}"')
    found = names(manifest(*hals, attributes='type="framework"'), device)
    assert found == [f"{package}.IA/x" for package in expected]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"a.xml": "a", "manifest_b.XML": "b", "._a.xml": "c", "a.xml~": "d"}, "ab"),
        ({"manifest.xml": "a", "manifest_sku.xml": "b", "manifest/manifest_c.xml": "c"}, "ac"),
        ({"manifest_sku.xml": "b", "manifest/c.xml": "c", "other/d.xml": "d"}, "bc"),
    ],
)
def test_which_files_of_a_folder_count(files, expected):
    write({name: declaring(instance) for name, instance in files.items()})
    assert sorted(read_manifests(["."])) == [f"p.IA/{instance}" for instance in expected]


def test_a_fragment_overrides_the_manifest_beside_it():
    write({"manifest.xml": declaring("x"), "a.xml": manifest(hal("", 'override="true"'))})
    assert read_manifests(["."]) == {}


INET = "<fqname>IA/x</fqname><transport {}>inet</transport>"
BOMB = '<!DOCTYPE m [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><manifest>&b;</manifest>'


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "1: this is not XML: no element found"),
        ("<!--\n\n-->\n<a>\n</b>", "5: this is not XML: mismatched tag in '</b>'; <a> of line 4"),
        ("<manifest>\n<!-- never closed", "2: this is not XML: unclosed token"),
        ("<manifest>\x1b[2J", "1: this is not XML: not well-formed"),
        ("\n" + BOMB, "2: a manifest may have no DOCTYPE"),
        ("<permissions/>", "1: a manifest begins with <manifest>, not <permissions>"),
        ("<compatibility-matrix/>", "1: this is a compatibility matrix"),
        ('<manifest package="app"><uses-sdk/></manifest>', "1: this <manifest> has no type"),
        (manifest(attributes='type="vendor"'), "1: type is 'vendor'; expected device or"),
        (manifest(hal(kind="AIDL")), "2: format is 'AIDL'; expected aidl, native or hidl"),
        (manifest(hal().replace("format", "fromat")), "2: a <hal> is HIDL, and needs a <trans"),
        (manifest(hal(attributes='override="yes"')), "2: override is 'yes'; expected true or"),
        (manifest('<hal format="aidl"/>'), "2: <hal> has no <name>"),
        (manifest(hal("\n<name>q</name>")), "3: <hal> may have only one <name>"),
        (manifest(hal("<fqName>IA/x</fqName>")), "2: p has no instance"),
        (manifest(hal("\n<version>1.0</version>")), "3: <version> has '1.0'; expected a whole"),
        (manifest(hal("<fqname>IA</fqname>")), "2: <fqname> has 'IA'; expected the form IFoo/"),
        (manifest(hal("<fqname>p.IA/x</fqname>")), "2: <fqname> has 'p.IA/x'"),
        (manifest(hal("<fqname>@1::IA/x</fqname>")), "2: <fqname> has '@1::IA/x'"),
        (declaring("a\u202eb"), r"2: <fqname> has 'IA/a\u202eb'"),
        (declaring("x" * 123), f"2: 'p.IA/{'x' * 123}' is not a service name"),
        (manifest(hal("<interface><name>IA</name></interface>")), "2: <interface> has no <inst"),
        (manifest(hal("<interface><name>I</name><regex-instance/></interface>")), "2: <regex-"),
        (manifest(hal("<interface/>", kind="native")), "2: a native HAL with an <interface>"),
        (manifest(hal("<transport>tcp</transport>")), "2: <transport> has 'tcp'; expected inet"),
        (manifest(hal(INET.format('ip="::1"'))), "2: expected the form <transport ip="),
        (manifest(hal(INET.format('ip="::1" port="65536"'))), "2: port is 65536"),
        (
            manifest(hal(), hal(attributes='updatable-via-apex="a"')),
            "3: p.IA/x has another APEX or transport at m.xml:2",
        ),
    ],
)
def test_a_bad_file_gets_its_line_and_the_cause(content, expected):
    assert refusal(*write({"m.xml": content})).startswith(f"m.xml:{expected}")


def test_bad_paths_and_combinations():
    assert refusal("no\nsuch") == r"no\nsuch: No such file or directory"
    assert refusal(".").startswith(".: this folder has no manifest")
    assert refusal("/dev/zero") == "/dev/zero: too large: a manifest may have at most 1 MiB"
    levels = {f"{n}.xml": manifest(attributes=f'type="device" target-level="{n}"') for n in (6, 7)}
    assert refusal(*write(levels)) == "7.xml:1: target-level is 7, but 6 at 6.xml:1"
    write(dict.fromkeys(["v/manifest_a.xml", "v/manifest_b.xml", "v/manifest/c.xml"], manifest()))
    assert refusal("v").endswith("are for different models: give one, and then v/manifest")


def test_deep_nesting_is_harmless():
    assert names(manifest(hal(), "<a>" * 100_000 + "</a>" * 100_000)) == ["p.IA/x"]


def test_a_damaged_file_is_read_or_explained():
    sample = (SAMPLE / "manifest.xml").read_bytes()

    @given(st.integers(0, len(sample)), st.integers(0, 30), st.binary(max_size=6))
    def check(start, length, patch):
        try:
            found = names(sample[:start] + patch + sample[start + length :])
        except ManifestError as error:
            assert str(error).startswith("0.xml:") and str(error).isprintable()
        else:
            assert all("/" in name and name.isascii() for name in found)

    check()
