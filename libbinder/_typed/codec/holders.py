"""The bytes of a ParcelableHolder."""

from __future__ import annotations

from collections.abc import Callable

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._parcel import Parcel
from libbinder._typed import model
from libbinder._typed.model.holder import ParcelableHolder, Read, holdable

_PRESENT = b"\1\0\0\0"


def write_holder(
    kind: model.Holder,
    parcel: Parcel,
    holder: ParcelableHolder,
    depth: int,
    write_value: Callable[[model.Type, Parcel, object, int], None],
) -> None:
    contents = Parcel()
    if held := holder._contents():
        name, value = held
        if type(value) is Parcel:
            body = value
        else:
            declaration = holdable(type(value))
            if kind.vintf and not declaration.vintf:
                raise ValueError(f"a VINTF holder cannot take {declaration.name}, which is not")
            write_value(declaration, body := Parcel(), value, depth)
        contents.write_string16(name)
        contents.append_from(body, len(_PRESENT))
    for word in 1, int(kind.vintf), contents.data_size():
        parcel.write_int32(word)
    parcel.append_from(contents)


def read_holder(kind: model.Holder, read_value: Read, parcel: Parcel) -> ParcelableHolder:
    """Read what follows the null marker."""
    stability, size = parcel.read_int32(), parcel.read_int32()
    if stability != kind.vintf:
        raise ParcelError(
            StatusCode.BAD_VALUE, f"a holder has stability {stability}, not {int(kind.vintf)}"
        )
    if not size:
        return ParcelableHolder()
    contents = Parcel()
    contents.append_from(parcel, parcel.data_position(), size)
    parcel.set_data_position(parcel.data_position() + size)
    contents.set_data_position(0)
    name = contents.read_string16()
    received = Parcel()
    received.write(_PRESENT)
    received.append_from(contents, contents.data_position())
    return ParcelableHolder._unread(name, received, read_value)
