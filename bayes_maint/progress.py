"""Showing how far long work has come."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_Item = TypeVar("_Item")
_LONG = 300.0


def track(items: Iterable[_Item], total: int, task: str, show: bool) -> Iterator[_Item]:
    """Yield the items under a bar on a terminal or in Jupyter; a log gets a line now and then."""
    console = Console(stderr=True)
    if not show:
        yield from items
    elif console.is_terminal or console.is_jupyter:
        columns = TextColumn(task, markup=False), BarColumn(), MofNCompleteColumn()
        with Progress(*columns, TimeElapsedColumn(), console=console, transient=True) as progress:
            yield from progress.track(items, total)
    else:
        console.print(task, markup=False, highlight=False)
        for done, item in enumerate(items, 1):
            if total > 3 and done % (total // 3) == 0:
                console.print(f"{task}: {done} of {total}", markup=False, highlight=False)
            yield item


def announce(task: str, seconds: float, remedy: str, show: bool) -> None:
    """Say beforehand that work will be long, from a rough estimate for one core."""
    if show and seconds > _LONG:
        text = f"{task} may take about {seconds / 60:,.0f} minutes of one core. {remedy}"
        Console(stderr=True).print(text, markup=False, highlight=False)
