"""The arguments of a distribution that has a given central interval."""

from __future__ import annotations

import math

import scipy

from bayes_maint.errors import ModelError, is_number, require_choice, require_probability

_RANGES = {"LogNormal": "above 0", "Normal": "finite", "Beta": "from 0 to 1, but not both"}
_LOG_SIZES = -7.0, 25.0  # Of a Beta's arguments: from two poles to a range of a millionth.


def arguments_for(dist: str, lower: float, upper: float, probability: float) -> dict[str, float]:
    """Match two quantiles. The normal families do so in closed form."""
    require_choice("dist", dist, _RANGES)
    require_probability("probability", probability)
    is_range = is_number(lower) and is_number(upper) and -math.inf < lower < upper < math.inf
    if dist == "Beta":
        is_range = is_range and lower >= 0 and upper <= 1 and upper - lower < 1
    if not is_range or (dist == "LogNormal" and lower <= 0):
        raise ModelError(
            f"A {dist} needs a range whose ends are {_RANGES[dist]}, with the lower first, not "
            f"{lower!r} to {upper!r}."
        )
    if dist == "Beta":
        return _beta(lower, upper, probability)
    low, high = (math.log(lower), math.log(upper)) if dist == "LogNormal" else (lower, upper)
    z = float(scipy.special.ndtri((1 + probability) / 2))
    return {"mu": (low + high) / 2, "sigma": (high - low) / (2 * z)}


def _beta(lower: float, upper: float, probability: float) -> dict[str, float]:
    if lower == 0:
        return {"alpha": 1.0, "beta": math.log(1 - probability) / math.log(1 - upper)}
    if upper == 1:
        return {"alpha": math.log(1 - probability) / math.log(lower), "beta": 1.0}
    tail = (1 - probability) / 2

    def beta_for(alpha: float) -> float:
        return float(scipy.special.btdtrib(alpha, tail, lower))

    def excess(log_alpha: float) -> float:
        alpha = math.exp(log_alpha)
        return float(scipy.special.betaincc(alpha, beta_for(alpha), upper)) - tail

    alpha = math.exp(scipy.optimize.brentq(excess, *_LOG_SIZES))
    return {"alpha": alpha, "beta": beta_for(alpha)}
