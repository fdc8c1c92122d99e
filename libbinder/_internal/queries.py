"""What binderd knows, for tools that watch a bus."""

from libbinder import BpBinder
from libbinder._core.handles import target_of
from libbinder._transport.query import open_trace, query

__all__ = ["handle_of", "open_trace", "query"]


def handle_of(proxy: BpBinder) -> int:
    """The number by which binderd knows this process's reference."""
    return target_of(proxy).number
