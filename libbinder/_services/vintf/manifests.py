"""Finds the manifests that some paths stand for, and merges them as Android's libvintf does."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from libbinder._base.size_limit import SizeLimit
from libbinder._services.vintf.elements import Element, ManifestError, parse
from libbinder._services.vintf.hals import Declaration, Instance, read_hal

_LIMIT = SizeLimit("a manifest", 1)
_MATRIX = "compatibility-matrix"


def read_manifests(paths: Iterable[str | os.PathLike[str]]) -> dict[str, Declaration]:
    """What these files and folders declare, by service name. Raises only ManifestError."""
    manifests = [manifest for path in paths for manifest in _manifests_at(os.fspath(path))]
    device = [each for each in manifests if not _is_framework(each)]
    framework = [each for each in manifests if _is_framework(each)]
    level = _target_level(device)
    offered = [each for each in _merged(framework) if _suits(each.hal, level)]
    declared: dict[str, Declaration] = {}
    for new in filter(None, (each.declaration for each in [*_merged(device), *offered])):
        if (first := declared.setdefault(new.name, new)) != new:
            problem = f"{new.name} has another APEX or transport at {first.place}"
            raise ManifestError(new.place, f'{problem}; remove one, or say override="true"')
    return declared


def _manifests_at(path: str) -> list[Element]:
    try:
        if not os.path.isdir(path):
            return [_as_manifest(_read(path))]
        roots = [_read(str(file)) for file in _files_in(Path(path))]
    except OSError as error:
        raise ManifestError(error.filename or path, str(error.strerror)) from None
    if manifests := [_as_manifest(root) for root in roots if root.tag != _MATRIX]:
        return manifests
    raise ManifestError(path, "this folder has no manifest among its *.xml and manifest/*.xml")


def _read(path: str) -> Element:
    return parse(_LIMIT.read(path), path)


def _as_manifest(root: Element) -> Element:
    if root.tag == _MATRIX:
        raise root.error("this is a compatibility matrix, which declares nothing: give a manifest")
    if root.tag != "manifest":
        raise root.error(f"a manifest begins with <manifest>, not <{root.tag[:80]}>")
    # An app's AndroidManifest.xml has the same root.
    if not root.attribute("type", "device|framework", "device or framework"):
        raise root.error('this <manifest> has no type: VINTF needs type="device" or "framework"')
    return root


def _files_in(folder: Path) -> list[Path]:
    """Fragments come last, so that they can override."""
    files = _xml_files(folder)
    main = [file for file in files if file.name == "manifest.xml"]
    if not (folder / "manifest").is_dir():
        return main + [file for file in files if file not in main]
    # As in /vendor/etc/vintf, where a model's manifest_SKU.xml takes the place of manifest.xml.
    models = [file for file in files if file.name.startswith("manifest_")]
    if not main and len(models) > 1:
        problem = f"{models[0].name} and {models[1].name} are for different models"
        raise ManifestError(str(folder), f"{problem}: give one, and then {folder / 'manifest'}")
    others = [file for file in files if file not in main + models]
    return (main or models) + others + _xml_files(folder / "manifest")


def _xml_files(folder: Path) -> list[Path]:
    # Editors and archivers leave hidden namesakes.
    files = (file for file in folder.iterdir() if not file.name.startswith("."))
    return sorted(file for file in files if file.suffix.lower() == ".xml")


def _is_framework(manifest: Element) -> bool:
    return manifest.attributes["type"].strip() == "framework"


def _merged(manifests: list[Element]) -> list[Instance]:
    packages: dict[str, list[Instance]] = {}
    for hal in (read_hal(element) for each in manifests for element in each.all("hal")):
        instances = packages.setdefault(hal.package, [])
        if hal.overrides:
            # One with no instances disables the whole package.
            majors = {each.major for each in hal.instances}
            instances[:] = [each for each in instances if majors and each.major not in majors]
        instances += hal.instances
    return [each for instances in packages.values() for each in instances]


def _target_level(manifests: list[Element]) -> int | None:
    stating = [each for each in manifests if _level(each, "target-level") is not None]
    levels = [_level(each, "target-level") for each in stating]
    for manifest, level in zip(stating, levels, strict=True):
        if level != levels[0]:
            raise manifest.error(f"target-level is {level}, but {levels[0]} at {stating[0].place}")
    return levels[0] if levels else None


def _suits(hal: Element, level: int | None) -> bool:
    """The framework offers some HALs only to older or newer devices. No level is the oldest."""
    least, most = _level(hal, "min-level"), _level(hal, "max-level")
    if level is None:
        return least is None
    return (least is None or least <= level) and (most is None or level <= most)


def _level(element: Element, name: str) -> int | None:
    text = element.attribute(name, r"\d{1,9}|legacy", "a number or legacy")
    return int(text.replace("legacy", "0")) if text else None
