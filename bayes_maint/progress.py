"""Showing how far long work has come."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from bayes_maint.display import printable

_Item = TypeVar("_Item")
_LONG = 300.0  # Seconds after which a user would rather have chosen less.
_QUIET = 5.0  # Seconds between the lines of a log.


def track(
    items: Iterable[_Item], total: int, task: str, show: bool, in_hand: Callable[[], str] = str
) -> Iterator[_Item]:
    """Yield the items under a bar on a terminal or in Jupyter; a log gets a line now and then."""
    console = Console(stderr=True)

    def title() -> str:
        return f"{task} ({printable(name)})" if (name := in_hand()) else task

    if not show:
        yield from items
    elif console.is_terminal or console.is_jupyter:
        text = TextColumn("{task.description}", markup=False)
        columns = text, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        with Progress(*columns, console=console, transient=True) as progress:
            bar = progress.add_task(title(), total=total)
            for item in items:
                yield item
                progress.update(bar, advance=1, description=title())
    else:
        console.print(title(), markup=False, highlight=False)
        last = time.monotonic()
        for done, item in enumerate(items, 1):
            yield item
            if done < total and time.monotonic() - last > _QUIET:
                console.print(f"{title()}: {done} of {total} done", markup=False, highlight=False)
                last = time.monotonic()


def announce(task: str, seconds: float, remedy: str, show: bool) -> None:
    """Say beforehand that work will be long, from a rough estimate for one core."""
    if show and seconds > _LONG:
        text = f"{task} may take about {seconds / 60:,.0f} minutes of one core. {remedy}"
        Console(stderr=True).print(text, markup=False, highlight=False)
