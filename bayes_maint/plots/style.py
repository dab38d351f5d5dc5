"""What every plot shares."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_maint.display import figure
from bayes_maint.errors import BayesMaintError

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9"
INK, GREY = "#222222", "#8A8A8A"
SIZE = (6.0, 3.6)  # Inches: a notebook's column.
_LONGEST_LABEL = 24  # A third of a plot's width.


def prepared(ax: Any, xlabel: str, ylabel: str) -> Any:
    """Give labelled axes, new ones if none are given."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    ax.set(xlabel=literal(xlabel, 80), ylabel=literal(ylabel, 80))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object, longest: int = _LONGEST_LABEL) -> str:
    """Keep a user's text from being read as mathtext, and from crowding out the plot."""
    plain = "".join(c if c.isprintable() else " " for c in str(text))
    plain = (
        plain if len(plain) <= longest else f"{plain[: longest // 2]}…{plain[1 - longest // 2 :]}"
    )
    return plain.replace("$", r"\$")


def in_unit(label: str, unit: str | None) -> str:
    """Put the time unit after an axis's label."""
    return f"{label} ({unit or 'time units'})"


def plain_numbers(axis: Any) -> None:
    """Write an axis's numbers with separators, and with no offset or power."""
    axis.set_major_formatter(lambda value, _: figure(value, 5))
    if axis.get_scale() == "linear":
        axis.get_major_locator().set_params(nbins=5)


def percentages(axis: Any) -> None:
    """Mark an axis in round percentages, up to 100."""
    axis.get_major_locator().set_params(nbins=5, steps=[1, 2, 5, 10])
    axis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%" if value < 1.001 else "")


def legend(ax: Any, columns: int = 3) -> None:
    """Set the legend above the axes, where it hides nothing."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        borderaxespad=0.2,
        columnspacing=1.2,
        handlelength=1.5,
        handletextpad=0.5,
    )


def band(ax: Any, x: Any, lower: Any, upper: Any, label: str | None, colour: str = BLUE) -> None:
    """Shade an interval."""
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0, label=label)


def rows(ax: Any, labels: Any) -> np.ndarray:
    """Label rows from the top down, and give their places."""
    positions = np.arange(len(labels))
    ax.set_yticks(positions, [literal(label, 30) for label in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return positions


def require(value: Any, *kinds: type) -> None:
    """Refuse the wrong kind of result."""
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise BayesMaintError(f"This plot needs a {wanted}, not a {type(value).__name__}.")
