"""What one <hal> element declares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from libbinder._services.interfaces import ConnectionInfo, check_service_name
from libbinder._services.vintf.elements import Element

_WORD = r"[A-Za-z_]\w*"
_INSTANCE = r"[\w./-]+"
_VERSION = r"(\d{1,9})\.\d{1,9}"
# An override replaces the instances of its own major version. All AIDL versions count as one,
# and so do all HIDL versions, since we answer for none of those.
_AIDL_MAJOR, _HIDL_MAJOR = -1, -2


@dataclass(frozen=True)
class Declaration:
    """Equal ones give the same answers."""

    name: str
    apex: str | None
    connection: ConnectionInfo | None
    place: str = field(compare=False)


class Instance(NamedTuple):
    major: int
    hal: Element
    declaration: Declaration | None
    """None if it is not servicemanager's to know."""


class Hal(NamedTuple):
    package: str
    overrides: bool
    instances: list[Instance]


def read_hal(hal: Element) -> Hal:
    kind = hal.attribute("format", "aidl|native|hidl", "aidl, native or hidl") or "hidl"
    overrides = hal.attribute("override", "true|false|1|0", "true or false") in ("true", "1")
    if kind == "hidl":
        return Hal(hal.one("name").text, overrides, _hidl_instances(hal, overrides))
    package = hal.one("name").match(r"[\w.-]+", "a name such as android.hardware.light")[0]
    apex = hal.attribute("updatable-via-apex", r"[\w.-]+", "the name of an APEX") or None
    connection = _connection(hal) if kind == "aidl" else None
    is_for_guests = hal.attribute("exclusive-to", "virtual-machine", "virtual-machine")
    # Android takes a name with a dot before its slash for an AIDL one.
    is_served = not is_for_guests and (kind == "aidl" or "." not in package)
    instances = []
    for major, suffix, element in _aidl_names(hal) if kind == "aidl" else _native_names(hal):
        try:
            check_service_name(package + suffix)
        except ValueError as error:
            raise element.error(str(error)) from None
        declaration = Declaration(package + suffix, apex, connection, element.place)
        instances.append(Instance(major, hal, declaration if is_served else None))
    if kind == "aidl" and not instances and not overrides:
        raise hal.error(f"{package} has no instance: add one such as <fqname>IFoo/default</fqname>")
    return Hal(package, overrides, instances)


def _aidl_names(hal: Element) -> Iterator[tuple[int, str, Element]]:
    for version in hal.all("version"):
        # Some device trees have a range here. No answer depends on it.
        version.match(r"\d+(-\d+)?", "a whole number, for an AIDL HAL")
    for fqname in hal.all("fqname"):
        form = "the form IFoo/default, with no package and no version"
        yield _AIDL_MAJOR, "." + fqname.match(f"{_WORD}/{_INSTANCE}", form)[0], fqname
    for interface in hal.all("interface"):
        name = interface.one("name").match(_WORD, "a name such as IFoo, with no package")[0]
        for instance, element in _instances_of(interface):
            yield _AIDL_MAJOR, f".{name}/{instance}", element


def _native_names(hal: Element) -> Iterator[tuple[int, str, Element]]:
    for fqname in hal.all("fqname"):
        found = fqname.match(f"@{_VERSION}(?:::{_WORD})?(/{_INSTANCE})", "the form @1.0/default")
        yield int(found[1]), found[2], fqname
    majors = {int(each.match(_VERSION, "a version such as 1.0")[1]) for each in hal.all("version")}
    for interface in hal.all("interface"):
        if not majors:
            raise interface.error("a native HAL with an <interface> needs a <version>")
        for instance, element in _instances_of(interface):
            yield from ((major, f"/{instance}", element) for major in majors)


def _instances_of(interface: Element) -> Iterator[tuple[str, Element]]:
    if patterns := interface.all("regex-instance"):
        raise patterns[0].error("<regex-instance> is for compatibility matrices: use <instance>")
    if not interface.all("instance"):
        raise interface.error("<interface> has no <instance>")
    for instance in interface.all("instance"):
        yield instance.match(_INSTANCE, "a name of A-Z a-z 0-9 _ - . /")[0], instance


def _hidl_instances(hal: Element, overrides: bool) -> list[Instance]:
    """They are hwservicemanager's. But an override without any disables an AIDL namesake too."""
    if not hal.all("transport") and not overrides:
        raise hal.error('a <hal> is HIDL, and needs a <transport>, unless it says format="aidl"')
    has_any = hal.all("fqname") or any(each.all("instance") for each in hal.all("interface"))
    return [Instance(_HIDL_MAJOR, hal, None)] if has_any else []


def _connection(hal: Element) -> ConnectionInfo | None:
    transport = hal.optional("transport")
    if transport is None:
        return None
    ip = transport.attribute("ip", r"[\w.:%-]+", "an address")
    port = transport.attribute("port", r"\d{1,9}", "a number")
    # Old manifests give AIDL HALs one of HIDL's transports, which means nothing.
    if not ip and not port and transport.text in ("", "hwbinder", "passthrough"):
        return None
    transport.match("inet", "inet")
    if not ip or not port:
        raise transport.error('expected the form <transport ip="ADDRESS" port="N">inet</transport>')
    if int(port) > 65535:
        raise transport.error(f"port is {port}; expected at most 65535")
    return ConnectionInfo(ip, int(port))
