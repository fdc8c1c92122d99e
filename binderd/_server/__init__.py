"""The sockets around the driver's rules. binderd never blocks on a peer."""

from binderd._server.server import serve

__all__ = ["serve"]
