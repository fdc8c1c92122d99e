"""Out parameters that change between None and a value, which filling in place cannot do."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from libbinder._base.log import log_warning_once
from libbinder._typed import model
from libbinder._typed.model import values

# The method being served and its arguments, if it has out parameters.
served_outs: ContextVar[tuple[model.Method, list[Any]] | None] = ContextVar(
    "binder_served_outs", default=None
)
_collected: ContextVar[dict[str, Any] | None] = ContextVar("binder_outs", default=None)


def set_out(name: str, value: object) -> None:
    """In a handler: send `value`, which may be None, for the `Out` or `InOut` parameter `name`."""
    if (served := served_outs.get()) is not None:
        method, arguments = served
        for position, parameter in enumerate(method.parameters):
            if parameter.attribute == name and parameter.direction != "in":
                arguments[position] = value
                return
        raise ValueError(f"{method.label} has no out parameter {name!r}")
    if (collected := _collected.get()) is None:
        raise RuntimeError("set_out is for the handler of a method that has an out parameter")
    collected[name] = value  # The implementation is being called directly.


@contextmanager
def collect_outs() -> Iterator[dict[str, Any]]:
    """Gives a dict, with what came back for each out parameter in the block, by its name."""
    collected: dict[str, Any] = {}
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def hand_back(
    method: model.Method, positions: list[int], arguments: Sequence[object], outs: list[object]
) -> None:
    collected = _collected.get()
    for position, value in zip(positions, outs, strict=True):
        name, target = method.parameters[position].attribute, arguments[position]
        values.fill(target, value)
        if collected is not None:
            collected[name] = value if value is None or target is None else target
        elif (target is None) != (value is None) and not getattr(target, "closed", False):
            change = "None for" if value is None else "a value for the None in"
            log_warning_once(
                f"{method.label} gave {change} {name}; call it in libbinder.collect_outs() to see"
            )
