"""A comparison's findings in plain words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayes_maint.display import percent
from bayes_maint.inference.latent import is_informative
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.model.action import Action
from bayes_maint.model.intensity import log_hazard
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY_SHAPE, Process

CLEAR_LEAD = 3.0
"""Below these odds, Kass and Raftery call a lead not worth more than a bare mention."""
WHICH_MODEL = "Which model, and how surely?"
_STRONG_LEAD = 20.0  # Their "strong".
SURE = 0.9  # The probability of every interval that is reported.
_FEW_FAILURES = 10  # Even a constant rate is then unsure by a factor of two.
_NEGLIGIBLE = 0.02  # A model with less would be mentioned only to be dismissed.


def findings(table: pd.DataFrame, fits: Mapping[str, Fit]) -> dict[str, list[str]]:
    """Answer the questions that a comparison can, by question."""
    leader, probability = fits[table.index[0]], table["probability"]
    few = f"With fewer than {_FEW_FAILURES} failures, all of this leans heavily on the priors."
    return {
        "Is it wearing out?": [_ageing(probability, fits)],
        "What does a repair restore?": [
            " ".join(_accounts(action, probability, fits))
            for action in posterior_of(leader).bound.process.actions
        ]
        or ["The data cannot tell: no system was watched after a repair."],
        "Do the systems differ?": list(_differences(leader)),
        WHICH_MODEL: [_which_model(table), *[few] * (leader.history.n_failures < _FEW_FAILURES)],
    }


def rivals(table: pd.DataFrame) -> list[str]:
    """Name the models that the data do not separate from the most probable one."""
    probability, error = table["probability"], table["standard_error"]
    margin = CLEAR_LEAD * np.exp(2 * np.hypot(error, error.iloc[0]))
    return list(table.index[probability * margin > probability.iloc[0]][1:])


def _which_model(table: pd.DataFrame) -> str:
    probability = table["probability"]
    best, *others = (f"{name} ({percent(p)})" for name, p in probability.items())
    if not others:
        return f"Only {table.index[0]} was fitted, so nothing here says that it is the right model."
    if close := [f"{name} ({percent(probability[name])})" for name in rivals(table)]:
        return (
            f"The data cannot separate the leading models: {best} is not clearly ahead of "
            f"{', '.join(close)}. Do not rest a decision on one of them alone."
        )
    strong = bool(probability.iloc[0] > _STRONG_LEAD * probability.iloc[1])
    return f"Of these models, the data {'strongly ' * strong}favour {best}; next is {others[0]}."


def _ageing(probability: pd.Series, fits: Mapping[str, Fit]) -> str:
    rises = falls = 0.0
    for name, fit in fits.items():
        bound = posterior_of(fit).bound
        trend = hazard_trend(bound.process, posterior_of(fit).draws, bound.mean_gap, bound.horizon)
        rises += probability[name] * np.mean(trend > 0)
        falls += probability[name] * np.mean(trend < 0)
    flat = 1 - rises - falls
    chances = (
        f"between repairs the failure rate rises with probability {percent(rises)}, "
        f"is constant with {percent(flat)} and falls with {percent(falls)}."
    )
    if rises >= SURE:
        return f"The equipment wears out: {chances}"
    if falls >= SURE:
        return f"The equipment improves as it runs: {chances}"
    if rises < 1 / 3:
        return f"There is little sign of wear-out: {chances}"
    return f"The data cannot tell whether the equipment wears out: {chances}"


def hazard_trend(process: Process, draws: Draws, mean_gap: float, horizon: float) -> np.ndarray:
    """Give, at each draw, the rise of the log hazard over ages that are typical of the data."""
    age, values = (mean_gap * horizon) ** 0.5, draws.values
    later, earlier = (log_hazard(np, process.baseline, values, t) for t in (age, age / 2))
    return later - earlier


class _Figure:
    """A parameter as it stands in a sentence."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values

    def __format__(self, how: str) -> str:
        values = 1 - self._values if how == "removed" else self._values
        style = "{:.0%}" if how in ("removed", "share") else f"{{:{how or '.3g'}}}"
        middle, low, high = map(style.format, np.quantile(values, [0.5, 0.05, 0.95]))
        return (
            f"{middle} (90% interval {low} to {high})" if np.ndim(values) else f"{middle} (fixed)"
        )


def _accounts(action: Action, probability: pd.Series, fits: Mapping[str, Fit]) -> Iterator[str]:
    """Give the leader's account of a repair and, if it only assumes one, the best estimate."""
    for rank, (name, fit) in enumerate(fits.items()):
        for own in posterior_of(fit).bound.process.actions:
            estimated = any(p.is_free for p in own.parameters)
            if own.codes == action.codes and rank == 0:
                yield f"Under {name}, {_restores(own, fit)}"
            elif own.codes == action.codes and estimated and probability[name] >= _NEGLIGIBLE:
                yield f"Under {name} ({percent(probability[name])}), {_restores(own, fit)}"
            if own.codes == action.codes and estimated:
                return


def _restores(action: Action, fit: Fit) -> str:
    values = posterior_of(fit).draws.values
    figures = {name: _Figure(x) for name, x in action.factors(values).items()}
    sentence = f"a {action.label} {action.in_words(figures)}"
    sentence += " on average." if action.random else "."
    free = [p.name for p in action.parameters if is_vague(fit, p.name)]
    of_spread = tuple(name for name in free if name.endswith(("_concentration", "_shape")))
    if vague := [_spoken(name, action) for name in free if name not in of_spread]:
        sentence += f" The data say little about {' or '.join(vague)} beyond the prior."
    spreads = [
        f"{_Figure(random_effect.sd(values)):.2g} in " + _spoken(name, action)
        for name, random_effect in action.random.items()
    ]
    if spreads:
        sentence += f" One differs from the next by an sd of {' and '.join(spreads)}"
        sentence += ", which rests mostly on the prior." if of_spread else "."
    return sentence


def _spoken(name: str, action: Action) -> str:
    words = name.removeprefix(action.prefix).removesuffix("_mean").replace("_", " ")
    return "the chance of renewal" if words == "p perfect" else f"the {words}"


def _differences(fit: Fit) -> Iterator[str]:
    values = posterior_of(fit).draws.values
    for term in posterior_of(fit).bound.process.covariates:
        yield f"The rate ratio of {term.meaning} is {_Figure(np.exp(values[term.parameter.name]))}."
    if posterior_of(fit).bound.process.frailty:
        spread = _Figure(values[FRAILTY_SHAPE] ** -0.5)
        yield f"Systems differ in failure rate with a coefficient of variation of {spread}."


def is_vague(fit: Fit, name: str) -> bool:
    """Tell whether a free parameter's posterior is about where, and as wide as, its prior."""
    prior = posterior_of(fit).bound.priors.get(name)
    if prior is None or not prior.is_proper:
        return False
    return not is_informative(posterior_of(fit).draws.free[name], prior.quartiles)
