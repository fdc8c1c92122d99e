"""numpy's scalars, which are taken wherever Python's are."""

from __future__ import annotations

import sys
from typing import Any


def python_scalar(value: Any) -> Any:
    """Python's own value for a scalar of numpy's that has one. Anything else stays as it is."""
    if not issubclass(type(value), getattr(sys.modules.get("numpy"), "generic", ())):
        return value
    kind = value.dtype.kind
    if kind in "fc":  # `item` leaves the widest ones as they are.
        return float(value) if kind == "f" else complex(value)
    if kind in "mM" and isinstance(value.item(), int):  # Its unit is none of Python's.
        coarse = value.astype(f"{kind}8[us]")
        return coarse.item() if coarse == value and not isinstance(coarse.item(), int) else value
    return value if kind == "V" else value.item()
