"""Time Binder beside the other Python IPC libraries. Run it on a machine that is otherwise idle."""

from __future__ import annotations

import argparse
import importlib
import json
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.ipc import cases, chart, report, scale, shapes, trace_hooks

_CASES: dict[str, Callable[[int], Iterator[report.Result]]] = {
    name: partial(shapes.run, name) for name in shapes.SHAPES
}
_CASES |= {
    case.__name__.replace("_", "-"): case
    for case in (
        cases.echo,
        cases.one_core,
        cases.sparse,
        cases.large,
        cases.throughput,
        cases.oneway,
        cases.stream,
        cases.array,
        cases.bridge,
        cases.idle,
        cases.startup,
        scale.scale,
        trace_hooks.trace_hooks,
    )
}
# These have modules and reports of their own.
_SUITES = ("marshalling", "media")


def main() -> None:
    everything = [*_CASES, *_SUITES]
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    listed = f"of: {', '.join(everything)}; or shapes, for the first {len(shapes.SHAPES)}"
    parser.add_argument("cases", nargs="*", metavar="CASE", help=listed)
    parser.add_argument("--effort", type=int, default=5, help="rounds scale with it (default: 5)")
    parser.add_argument("--json", type=Path, metavar="FILE", help="save the IPC figures too")
    parser.add_argument("--chart", type=Path, metavar="FILE.svg", help="draw the main figures")
    args = parser.parse_args()
    names = [
        each for name in args.cases for each in (shapes.SHAPES if name == "shapes" else [name])
    ]
    if unknown := set(names) - set(everything):
        parser.error(f"no case is called {unknown.pop()!r}")
    print(_machine())
    results = []
    for name in names or everything:
        if name in _SUITES:
            print()
            importlib.import_module(f"benchmarks.{name}").main([])
            continue
        with _reporting_stolen_time():
            for result in _CASES[name](max(args.effort, 1)):
                report.show(result)
                results.append(result)
    report.show_range(results)
    if args.chart:
        tables = [each for each in results if isinstance(each, report.Table) and each.charted]
        args.chart.write_text(chart.draw(tables))
    if args.json:
        args.json.write_text(json.dumps([result._asdict() for result in results], indent=2))


@contextmanager
def _reporting_stolen_time() -> Iterator[None]:
    """A virtual machine's figures mean little while its host runs something else."""
    before = _ticks()
    yield
    wanted, stolen = (now - then for now, then in zip(_ticks(), before, strict=True))
    if stolen:
        print(f"  (the host took {stolen / wanted:.0%} of the CPU time that this case wanted)")


def _ticks() -> tuple[int, int]:
    words = Path("/proc/stat").read_text().split(maxsplit=9)
    user, nice, system, _, _, irq, softirq, stolen = map(int, words[1:9])
    return user + nice + system + irq + softirq + stolen, stolen


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.machine()}, {len(os.sched_getaffinity(0))} cores,"
        f" Linux {platform.release()}, Python {platform.python_version()}"
    )


if __name__ == "__main__":
    main()
