"""The AIDL compiler, which is slow to import."""

from libbinder._aidl import export
from libbinder._aidl.compiler import compile_files
from libbinder._aidl.errors import AidlError, Diagnostic
from libbinder._aidl.export.targets import classes_named
from libbinder._aidl.loader import load_interface
from libbinder._aidl.output import write_files, write_modules
from libbinder._aidl.python.module import Stamp

__all__ = [
    "AidlError",
    "Diagnostic",
    "Stamp",
    "classes_named",
    "compile_files",
    "export",
    "load_interface",
    "write_files",
    "write_modules",
]
