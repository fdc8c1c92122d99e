"""What every command shares: options, logging, signals and exit statuses."""

from libbinder._commands.dialect import add_dialect_options, chosen_dialect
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
    "add_dialect_options",
    "after_each_signal",
    "chosen_dialect",
    "encoding",
    "run_server",
    "run_tool",
]
