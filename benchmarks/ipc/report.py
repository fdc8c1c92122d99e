"""Figures, and the ratios between them that have targets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    title: str
    unit: str
    figures: dict[str, float]
    charted: bool = False
    # Microseconds per call, over all of a contender's processes.
    cpu: dict[str, float] | None = None


class Ratio(NamedTuple):
    case: str
    against: str
    value: float
    target: float
    higher_is_better: bool = False
    # The name of its case, if that is one of the shapes.
    shape: str = ""
    detail: str = ""

    @property
    def met(self) -> bool:
        return self.value >= self.target if self.higher_is_better else self.value <= self.target


Result = Table | Ratio


def show(result: Result) -> None:
    if isinstance(result, Table):
        print(f"\n{result.title} ({result.unit})")
        for name, figure in result.figures.items():
            cpu = f"    CPU {result.cpu[name]:>9,.1f}" if result.cpu else ""
            print(f"  {name:<28}{figure:>14,.1f}{cpu}")
    else:
        bound = "at least" if result.higher_is_better else "at most"
        print(
            f"  => {result.case}: {result.value:.3g} of {result.against}"
            f" (target {bound} {result.target:g}: {'met' if result.met else 'MISSED'})",
            *([f"     {result.detail}"] if result.detail else []),
            sep="\n",
            flush=True,
        )


def show_range(results: Sequence[Result]) -> None:
    ratios = [each for each in results if isinstance(each, Ratio) and each.shape]
    if not ratios:
        return
    ratios.sort(key=lambda ratio: ratio.value)
    best, worst = ratios[0], ratios[-1]
    missed = ", ".join(ratio.shape for ratio in ratios if not ratio.met) or "none"
    print(
        f"\nShapes run: {len(ratios)}. Ratios: {best.value:.2f} ({best.shape})"
        f" to {worst.value:.2f} ({worst.shape}). Targets missed: {missed}."
    )
