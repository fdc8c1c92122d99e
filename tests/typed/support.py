"""Runs calls through a proxy and a stub in one process, where their bytes can be seen."""

from typing import Protocol

import libbinder
from libbinder import BBinder, Parcel


class Tap(BBinder):
    """Passes calls on to an implementation, or answers them with fixed bytes."""

    def __init__(self, target=None, reply=None):
        self.target = None if target is None else libbinder.as_binder(target)
        self.canned = reply

    def on_transact(self, code, data, reply, flags):
        self.code, self.flags, self.request = code, flags, bytes(data)
        if self.target is None:
            reply.write(words(self.canned))
        elif (answer := self.target.transact(code, data, flags)) is not None:
            reply.append_from(answer)
        self.reply = bytes(reply)

    @property
    def arguments(self):
        """The request's bytes after its token."""
        parcel = Parcel(self.request)
        parcel.read(12)
        parcel.read_string16()
        return parcel.read(parcel.data_avail())


def words(text):
    return bytes.fromhex(text)


def way_to(tap):
    """The bridge's tests replace this."""
    return tap


def tapped(interface, target=None, reply=None):
    tap = Tap(target, reply)
    return libbinder.interface_cast(interface, way_to(tap)), tap


def proxy_for(interface, target):
    return tapped(interface, target)[0]


def echo_interface(annotation):
    def echo(self, value): ...

    echo.__annotations__ = {"value": annotation, "return": annotation}
    return libbinder.interface("t.IEcho")(type(Protocol)("IEcho", (Protocol,), {"echo": echo}))


def echo_service(annotation):
    interface = echo_interface(annotation)

    class Echo(interface):
        def echo(self, value):
            return value

    return interface, Echo()


def echo(annotation, value):
    """`value` after a round trip, and its bytes."""
    proxy, tap = tapped(*echo_service(annotation))
    result = proxy.echo(value)
    return result, tap.arguments


def decode(annotation, data):
    """What a caller makes of a result with these bytes."""

    def get(self): ...

    get.__annotations__ = {"return": annotation}
    interface = libbinder.interface("t.IGet")(type("IGet", (), {"get": get}))
    return tapped(interface, reply="00000000" + (data if isinstance(data, str) else data.hex()))[
        0
    ].get()


def request(descriptor, text=""):
    parcel = Parcel()
    parcel.write_interface_token(descriptor)
    parcel.write(words(text))
    return parcel
