"""The public function, apart from the many modules that its work needs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar

T = TypeVar("T")


# Callable rather than type[T], which mypy refuses for a Protocol or an abstract class.
def spawn(factory: Callable[[], object], interface: Callable[..., T]) -> AbstractContextManager[T]:
    """Run `factory()` in a child process for the length of a `with` block, which gets its proxy.

    `factory` is a class or a function that the child can find by name, or a `functools.partial` of
    one. An error in the child's start is raised here. If no bus runs, a private one is started.
    """
    from libbinder._spawn.parent import Block

    return Block(factory, interface)
