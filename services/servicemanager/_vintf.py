"""What the caller may learn of the declared services. Android asks the right to find them."""

from __future__ import annotations

from collections.abc import Mapping

from libbinder._internal.manager import LONGEST_NAME
from libbinder._internal.vintf import Declaration
from servicemanager._policy import Policy


class Vintf:
    def __init__(self, policy: Policy, declared: Mapping[str, Declaration]) -> None:
        self._policy = policy
        self._declared = declared

    def find(self, name: str) -> Declaration | None:
        # Here a no gives nothing away. Otherwise a refusal must not depend on the answer.
        if not self._declared or len(name) > LONGEST_NAME:
            return None
        self._policy.require("find", name)
        return self._declared.get(name)

    def instances_of(self, interface: str) -> list[str]:
        names = [name for name in self._declared if name.partition("/")[0] == interface]
        return [name.partition("/")[2] for name in self._permitted(names, interface)]

    def names_in(self, apex: str) -> list[str]:
        names = [name for name, each in self._declared.items() if each.apex == apex]
        return self._permitted(names, apex)

    def _permitted(self, names: list[str], whole: str) -> list[str]:
        permitted = sorted(name for name in names if self._policy.permits("find", name))
        if names and not permitted:
            raise PermissionError(f"the policy lets the caller find no service of {whole}")
        return permitted
