"""Showing how far long work has come."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_Item = TypeVar("_Item")


def track(items: Sequence[_Item], task: str, show: bool) -> Iterator[_Item]:
    """Yield the items under a bar on a terminal or in Jupyter; a log gets a line now and then."""
    console = Console(stderr=True)
    if not show:
        yield from items
    elif console.is_terminal or console.is_jupyter:
        columns = TextColumn(task, markup=False), BarColumn(), MofNCompleteColumn()
        with Progress(*columns, TimeElapsedColumn(), console=console, transient=True) as progress:
            yield from progress.track(items)
    else:
        for done, item in enumerate(items):
            if done % max(1, len(items) // 3) == 0:
                console.print(f"{task}: {done + 1} of {len(items)}", markup=False, highlight=False)
            yield item
