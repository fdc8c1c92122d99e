"""Calls for tools, which have an interface from `rebuild` and deal in plain data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from libbinder._parcel import IBinder, Parcel
from libbinder._typed import model
from libbinder._typed.calls.marshaller import marshaller_for
from libbinder._typed.codec.blame import blame
from libbinder._typed.codec.writers import Written, write_value


def invoke(
    binder: IBinder,
    interface: model.Interface,
    method: model.Method,
    arguments: Sequence[object] | Mapping[str, object],
) -> tuple[Any, dict[str, Any]]:
    """Call a method, and return its result and its out parameters by name.

    Arguments are given in order or by name. Those with defaults may be left out, and so may out
    parameters. The argument for an out array is its length.
    """
    names = [parameter.name for parameter in method.parameters]
    if not isinstance(arguments, Mapping):
        if len(arguments) > len(names):
            raise TypeError(f"{method.label} takes {len(names)} arguments, not {len(arguments)}")
        arguments = dict(zip(names, arguments, strict=False))
    if unknown := arguments.keys() - names:
        raise TypeError(f"{method.label} has no parameter {unknown.pop()}")
    row = []
    for parameter in method.parameters:
        value = arguments.get(parameter.name, parameter.default)
        if parameter.direction == "out":
            value = (
                () if value is model.NO_DEFAULT else range(value) if type(value) is int else value
            )
        elif value is model.NO_DEFAULT:
            raise TypeError(f"{method.label} needs its argument {parameter.name}")
        elif parameter.name not in arguments:
            value = _default_of(parameter)
        row.append(value)
    marshaller = marshaller_for(interface, method)
    reply = binder.transact(method.code, marshaller.write_request(*row), marshaller.flags)
    return (None, {}) if reply is None else decode_reply(interface, method, reply)


def _default_of(parameter: model.Parameter) -> object:
    kind, encoded = model.without_null(parameter.type), parameter.encoded_default
    is_ambiguous = isinstance(kind, model.Converted | model.Variant)
    return Written(Parcel(encoded)) if is_ambiguous and encoded else parameter.default


def alternative(variant: model.Variant, tag: int, value: object) -> Written:
    """`value` as that alternative, which its class may not say: a date and a UUID are strs."""
    parcel = Parcel()
    parcel.write_int32(1)
    parcel.write_int32(tag)
    try:
        write_value(variant.options[tag], parcel, value)
    except Exception as error:
        raise ValueError(str(blame("its", "value", variant.options[tag], value) or error)) from None
    return Written(parcel)


def decode_reply(
    interface: model.Interface, method: model.Method, parcel: Parcel
) -> tuple[Any, dict[str, Any]]:
    """The result, and the out parameters by name. Raises RemoteError if the reply is one."""
    parcel.set_data_position(0)
    marshaller = marshaller_for(interface, method)
    if not marshaller.outs:
        return marshaller.read_reply(parcel), {}
    result, *outs = marshaller.read_reply(parcel)
    names = (method.parameters[position].name for position in marshaller.outs)
    return result, dict(zip(names, outs, strict=True))
