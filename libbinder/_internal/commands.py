"""What every command shares: options, logging, signals and exit statuses."""

from libbinder._commands.program import (
    USAGE_STATUS,
    CommandError,
    Parser,
    encoding,
    run_server,
    run_tool,
)
from libbinder._commands.signals import after_each_signal

__all__ = [
    "USAGE_STATUS",
    "CommandError",
    "Parser",
    "after_each_signal",
    "encoding",
    "run_server",
    "run_tool",
]
