"""The interfaces that stand for a function or an iterator."""

from __future__ import annotations

from collections.abc import Callable

from libbinder import BBinder, Parcel, ProcessState
from libbinder._internal.marshalling import marshaller_for
from libbinder._internal.typed import model


def stream_item(kind: model.Type) -> model.Type | None:
    """None if it is no stream, whatever role its description claims."""
    match kind:
        case model.Interface(
            role="Iterator",
            members=[
                model.Method(
                    code=1,
                    parameters=[
                        model.Parameter(type=model.INT64, direction="in"),
                        model.Parameter(type=model.INT32, direction="in"),
                    ],
                    result=model.Array(item, is_bytes=False),
                ),
                model.Method(code=2, parameters=[]),
            ],
        ):
            return item
    return None


def function_of(kind: model.Type) -> model.Method | None:
    """None if it is no function, whatever role its description claims."""
    match kind:
        case model.Interface(role="Callable", members=[method]):
            return method if all(each.direction == "in" for each in method.parameters) else None
    return None


class Function(BBinder):
    """Hands its arguments to `run`, and answers with what that returns."""

    def __init__(self, interface: model.Interface, run: Callable[[list[object]], object]) -> None:
        self.descriptor, self._run = interface.name, run
        self._marshaller = marshaller_for(interface, interface.members[0])
        ProcessState.self().start_thread_pool()  # The service may call from any of its threads.

    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if code != self._marshaller.method.code:
            return super().on_transact(code, data, reply, flags)
        data.enforce_interface(self.descriptor)
        arguments = self._marshaller.read_request(data, data.data_position())
        return self._marshaller.write_reply(reply, self._run(arguments), arguments)
