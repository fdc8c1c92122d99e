"""A service that gives back what it gets."""

import os
from typing import Protocol

import libbinder
from libbinder import InOut
from libbinder.android import Bundle, PersistableBundle, Uri

HOME = Uri("content://home")


@libbinder.interface("t.android.IMirror")
class IMirror(Protocol):
    def bundle(self, value: Bundle | None) -> Bundle | None: ...
    def persistable(self, value: InOut[PersistableBundle]) -> None: ...
    def uri(self, value: Uri = HOME) -> Uri: ...
    def use(self, value: Bundle) -> None: ...


class Mirror(IMirror):
    def bundle(self, value):
        return value

    uri = bundle

    def persistable(self, value):
        value["seen"] = True

    def use(self, value):
        os.write(value["file"].fileno(), value["binder"].get_interface_descriptor().encode())


def main():
    libbinder.add_service("mirror", Mirror())
    print("registered", flush=True)
    libbinder.serve()
