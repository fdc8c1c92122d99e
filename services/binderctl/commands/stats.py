"""Show what binderd holds for each process. This command itself is not one of them.

nodes    objects that the process has given to others
refs     handles that it holds to others' objects
buffers  parcels in its receive area
fds      file descriptors on their way to it
"""

from __future__ import annotations

import argparse

from binderctl._options import add_json_option
from binderctl._output import print_json, print_table
from binderctl._processes import process_name
from libbinder._internal.queries import query

_COUNTS = ("nodes", "refs", "buffers", "fds")


def configure(parser: argparse.ArgumentParser) -> None:
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    stats = query("stats")
    for process in stats["processes"]:
        process["name"] = process_name(process["pid"])
    if args.json:
        print_json(stats)
        return 0
    columns = ("pid", "name", "uid", "threads", *_COUNTS)
    rows = [[process[column] for column in columns] for process in stats["processes"]]
    totals = stats["totals"]
    rows.append(["total", f"{totals['processes']} processes", "", "", *map(totals.get, _COUNTS)])
    print_table([column.upper() for column in columns], rows)
    return 0
