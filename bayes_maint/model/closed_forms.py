"""The default priors' families in NumPy, since importing and running PyMC takes far longer."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

_LARGE = 1e100  # Beyond it something may overflow, and PyMC is left to judge.


class Family(NamedTuple):
    """Functions of the arguments, in this order. The log density holds inside the support."""

    arguments: tuple[str, ...]
    support: Callable[..., tuple[float, float]]
    log_density: Callable[..., np.ndarray]
    draw: Callable[..., np.ndarray]


def _normal(x: np.ndarray, mu: float, sigma: float) -> np.ndarray:
    return -(((x - mu) / sigma) ** 2) / 2 - math.log(math.sqrt(2 * math.pi) * sigma)


def _beta(x: np.ndarray, alpha: float, beta: float) -> np.ndarray:
    return (alpha - 1) * np.log(x) + (beta - 1) * np.log1p(-x) - special.betaln(alpha, beta)


def _cut_lognormal(x: np.ndarray, mu: float, sigma: float, *ends: float) -> np.ndarray:
    mass = np.ptp(special.ndtr((np.log(ends) - mu) / sigma))
    return _normal(np.log(x), mu, sigma) - np.log(x * mass)


def _draw_cut_lognormal(
    rng: np.random.Generator, mu: float, sigma: float, lower: float, upper: float, size: Any
) -> np.ndarray:
    low, high = special.ndtr((np.log([lower, upper]) - mu) / sigma)
    return np.exp(mu + sigma * special.ndtri(rng.uniform(low, high, size)))


_CUT_LOGNORMAL = Family(
    ("mu", "sigma", "lower", "upper"),
    lambda mu, sigma, lower, upper: (lower, upper),
    _cut_lognormal,
    _draw_cut_lognormal,
)
FAMILIES = {
    "Normal": Family(
        ("mu", "sigma"), lambda *_: (-math.inf, math.inf), _normal, np.random.Generator.normal
    ),
    "LogNormal": Family(
        ("mu", "sigma"),
        lambda *_: (0.0, math.inf),
        lambda x, *both: _normal(np.log(x), *both) - np.log(x),
        np.random.Generator.lognormal,
    ),
    "HalfNormal": Family(
        ("sigma",),
        lambda _: (0.0, math.inf),
        lambda x, sigma: _normal(x, 0.0, sigma) + math.log(2),
        lambda rng, sigma, size: np.abs(rng.normal(0.0, sigma, size)),
    ),
    "Uniform": Family(
        ("lower", "upper"),
        lambda lower, upper: (lower, upper),
        lambda x, lower, upper: np.full(x.shape, -math.log(upper - lower)),
        np.random.Generator.uniform,
    ),
    "Beta": Family(("alpha", "beta"), lambda *_: (0.0, 1.0), _beta, np.random.Generator.beta),
}


def _holds_the_median(given: Mapping[str, Any]) -> bool:
    """Tell whether a lognormal is cut on both sides of its median, where no digits are lost."""
    if not all(isinstance(given.get(key), float) for key in ("mu", "lower", "upper")):
        return False
    lower, upper = given["lower"], given["upper"]
    return 0 < lower < upper and math.log(lower) < given["mu"] < math.log(upper)


def closed_form(name: Any, given: Mapping[str, Any]) -> tuple[Family, list[float]] | None:
    """Give a prior's family and its arguments, if it is one of these and they are plainly valid."""
    family = FAMILIES.get(name) if isinstance(name, str) else None
    if name == "LogNormal" and _holds_the_median(cut := {"upper": math.inf, **given}):
        family = _CUT_LOGNORMAL
        given = cut
    if family is None or given.keys() != {*family.arguments}:
        return None
    numbers = [given[key] for key in family.arguments]
    finite = numbers[:-1] if family is _CUT_LOGNORMAL else numbers
    if not all(isinstance(x, float) and abs(x) < _LARGE for x in finite):
        return None
    lower, upper = family.support(*numbers)
    scales = [given[key] for key in given.keys() & {"sigma", "alpha", "beta"}]
    overflows = name == "LogNormal" and abs(given["mu"]) + given["sigma"] ** 2 > math.log(_LARGE)
    return (
        (family, numbers)
        if lower < upper and min(scales, default=1) > 0 and not overflows
        else None
    )
