"""The package's errors and warnings, and the helpers that word them."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

_MOST_DRAWS = 10_000_000  # Hours of work and gigabytes, for an error of 0.0003 sd.


class BayesMaintError(ValueError):
    """Base of every error that the package raises on purpose."""


class HistoryError(BayesMaintError):
    """A history cannot be read, or contradicts itself."""


class ModelError(BayesMaintError):
    """A model, a prior or a parameter value is not valid."""


class MissingColumnError(ModelError):
    """A model names a column that the history lacks."""


class FitError(BayesMaintError):
    """A valid model could not be fitted to a history."""


class BayesMaintWarning(UserWarning):
    """Base of every warning that the package gives."""


class AssumptionWarning(BayesMaintWarning):
    """The result rests on something that the input did not state."""


class InferenceWarning(BayesMaintWarning):
    """A figure cannot be trusted as it stands."""


def nearest(word: object, choices: Iterable[str]) -> str | None:
    """Give the choice that a wrong name was probably meant to be."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1, cutoff=0.7)
    return by_lower_case[close[0]] if close else None


def suggest(word: object, choices: Iterable[str]) -> str:
    """Word the way out of a wrong name: the nearest choice, else all of them."""
    every = list({choice.lower(): choice for choice in choices}.values())
    if (meant := nearest(word, every)) is not None:
        return f"Did you mean {meant!r}?"
    return f"Choose from: {', '.join(every)}."


def counted(number: int, noun: str) -> str:
    """Put a number before a regular noun."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def is_number(value: Any) -> bool:
    """Tell a real number from anything else, booleans and NaN included."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value)


def require_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> None:
    """Refuse an argument that is not a whole number from `least` to `most`."""
    if not (is_number(value) and isinstance(value, numbers.Integral) and int(value) >= least):
        raise BayesMaintError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise BayesMaintError(f"{name} can be at most {most:,}, not {value:,}. Ask for fewer.")


def require_draw_count(name: str, value: Any, least: int) -> None:
    """Refuse a number of draws or replicates that is too small, or would never be finished."""
    require_count(name, value, least, _MOST_DRAWS)


def require_positive(name: str, value: Any) -> None:
    """Refuse an argument that is not a finite number above zero."""
    if not (is_number(value) and 0 < value < math.inf):
        raise BayesMaintError(f"{name} must be a finite number above 0, not {value!r}.")


def require_probability(name: str, value: Any) -> None:
    """Refuse an argument that is not a number strictly between 0 and 1."""
    if not (is_number(value) and 0 < value < 1):
        raise BayesMaintError(f"{name} must be between 0 and 1, not {value!r}.")


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse an argument that is none of the choices."""
    if value not in choices:
        raise BayesMaintError(f"Unknown {name} {value!r}. {suggest(value, choices)}")


def generator(random_seed: Any) -> Any:
    """Make NumPy's generator from a user's seed."""
    import numpy as np

    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise BayesMaintError(
            f"The seed must be a whole number of at least 0, or a Generator, not {random_seed!r}."
        ) from None


def seed_from(rng: Any) -> int:
    """Draw a seed for later work, so that it can be repeated from a saved result."""
    return int(rng.integers(2**31))


def settled_seed(random_seed: Any) -> int:
    """Give a whole number that repeats a run: the user's own, or one drawn now."""
    rng = generator(random_seed)
    return int(random_seed) if isinstance(random_seed, numbers.Integral) else seed_from(rng)


def follow_up(seed: int, random_seed: Any = None) -> Any:
    """Make the generator for work that starts from a result, unless the user gives a seed."""
    return generator([seed, 1] if random_seed is None else random_seed)
