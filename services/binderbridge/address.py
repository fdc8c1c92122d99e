"""HOST:PORT."""

from __future__ import annotations

import re
from typing import NamedTuple


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Address:
        """Raises ValueError."""
        found = re.fullmatch(r"(?:([\w.-]+)|\[([\w:.%]+)\]):([0-9]{1,5})", text, re.ASCII)
        if found is None or int(found[3]) > 65535:
            raise ValueError(f"expected HOST:PORT, such as alpha:7443 or [::1]:7443, not {text!r}")
        return cls(found[1] or found[2], int(found[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
