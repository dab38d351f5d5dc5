"""How figures and results read: in a sentence, on a terminal and in Jupyter."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable
from typing import Any

_CONTROL_CHARACTERS = {c: f"\\x{c:02x}" for c in [*range(32), *range(127, 160)] if c != ord("\n")}


class Displayable:
    """A result whose text and HTML forms are made of the same sentences and tables."""

    def _parts(self) -> Iterable[Any]:
        """Give a title, then sentences and DataFrames."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(
            printable(
                part if isinstance(part, str) else part.to_string(float_format=figure, max_rows=40)
            )
            for part in self._parts()
        )

    def _repr_html_(self) -> str:
        title, *parts = self._parts()
        body = "".join(
            f"<p>{html.escape(part)}</p>"
            if isinstance(part, str)
            else part.to_html(float_format=figure, max_rows=40, border=0)
            for part in parts
        )
        # The classes keep a $ in a system's name from starting a formula.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<p><b>{html.escape(title)}</b></p>{body}</div>"


def printable(text: str) -> str:
    """Spell out the characters by which a file's text could steer a terminal."""
    return text.translate(_CONTROL_CHARACTERS)


def figure(value: float, digits: int = 4) -> str:
    """Round to significant digits, but never hide whole units behind an exponent."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:,.{digits}g}"


def percent(probability: float) -> str:
    """Write a probability without ever claiming a certainty that draws cannot show."""
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"


def rounded(value: float, digits: int = 3) -> str:
    """Write an estimate to so many digits, however many whole units that rounds away."""
    return figure(float(f"{value:.{digits}g}") if math.isfinite(value) else value, digits)


def duration(time: float, unit: str | None) -> str:
    """Write a time to three digits, in its unit if that is known."""
    return f"{rounded(time)} {unit or 'time units'}"


def per(unit: str | None) -> str:
    """Word a rate's unit."""
    return f"per {(unit or 'time units').removesuffix('s')}"
