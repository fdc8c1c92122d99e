"""VINTF manifests, which say what services a device declares."""

from libbinder._services.vintf.elements import ManifestError
from libbinder._services.vintf.hals import Declaration
from libbinder._services.vintf.manifests import read_manifests

__all__ = ["Declaration", "ManifestError", "read_manifests"]
