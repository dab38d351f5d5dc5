"""How a finding is put: its gist, its figures, and how sure it must be."""

from __future__ import annotations

import numpy as np

SURE = 0.9  # The probability of every interval that is reported.
UNLIKELY = 1 / 3  # Below it, the data lean against an answer.


class Finding(str):
    """A finding in full, with its `gist`: one short sentence for a summary."""

    gist: str


def finding(gist: str, *sentences: str) -> Finding:
    """Join sentences into a finding with this gist."""
    found = Finding(" ".join(filter(None, sentences)))
    found.gist = gist
    return found


class Figure:
    """A parameter as it stands in a sentence."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values

    def __format__(self, how: str) -> str:
        values = 1 - self._values if how == "removed" else self._values
        style = "{:z.0%}" if how in ("removed", "share") else f"{{:{how or '.3g'}}}"
        middle, low, high = map(style.format, np.quantile(values, [0.5, 0.05, 0.95]))
        return (
            f"{middle} (90% interval {low} to {high})" if np.ndim(values) else f"{middle} (fixed)"
        )
