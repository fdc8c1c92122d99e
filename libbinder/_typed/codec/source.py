"""Builds a function from lines of Python.

Lines hold only our own text, and the names of fields and parameters of classes in this process.
Everything else, and so all that a peer describes, reaches the function as a named constant.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


class Source:
    def __init__(self, label: str, /, **constants: object) -> None:
        self._label = label
        self._lines: list[str] = []
        self._namespace: dict[str, Any] = constants
        self._locals = 0
        self.indent = 1

    def add(self, *lines: str) -> None:
        self._lines += ("    " * self.indent + line for line in lines)

    def local(self) -> str:
        self._locals += 1
        return f"t{self._locals}"

    def constant(self, value: object) -> str:
        name = f"_k{len(self._namespace)}_"
        self._namespace[name] = value
        return name

    def deferred(self, make: Callable[[], Callable[..., Any]]) -> str:
        """The name of a function that is made on its first call, so types may be recursive."""

        def first_call(*arguments: object) -> object:
            function = self._namespace[name] = make()
            return function(*arguments)

        name = self.constant(first_call)
        return name

    def function(self, parameters: str, keyword: str = "def") -> Any:
        text = "\n".join([f"{keyword} function({parameters}):", *self._lines])
        exec(compile(text, f"<libbinder: {self._label!a}>", "exec"), self._namespace)
        self._lines = []
        return self._namespace.pop("function")
