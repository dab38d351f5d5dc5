"""The posterior of what is latent: each repair's factors, and each system's frailty."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_maint.arrays import Values
from bayes_maint.errors import ModelError
from bayes_maint.history.labels import repair_kinds
from bayes_maint.inference.summary import figures_of, mean_error
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.marginal import smoothed
from bayes_maint.likelihood.renewals import HiddenRenewals
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY

_DRAWS = 1000  # A latent's mean is then good to a thirtieth of its sd.
_PARTICLES = 128  # Following one back is biased towards the prior by about 1 in this many.
_MOST_WORK = 25_000_000  # Of draws times particles times rows: a few seconds.
_BARELY_NARROWER = 0.8  # The data then say about half as much as the prior does.


def latent_draws(
    bound: BoundModel, draws: Draws, sampled: Values, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Give each latent by draw and by repair or system: from NUTS if it has them, else smoothed."""
    affordable = max(_DRAWS // 4, _MOST_WORK // (_PARTICLES * len(bound.events)))
    process, likelihood, some = (
        bound.process,
        bound.conditional,
        draws.thinned(min(_DRAWS, affordable)),
    )
    rows = {
        name: process.rows_of(index, bound.events)
        for index, action in enumerate(process.actions)
        for name in action.latents
    }
    found = dict(sampled)
    if isinstance(likelihood, HiddenRenewals) and bound.is_exact:
        (chance,) = likelihood.batched(lambda own: [likelihood.chance_perfect(own)], some)
        found = {name: chance[:, own] for name, own in rows.items()}
    if missing := {*rows, *([FRAILTY] if process.frailty else [])} - found.keys():
        chunks = [x.latents for x in smoothed(process, bound.events, some, rng, _PARTICLES)]
        for name in missing:
            found[name] = np.concatenate([x[name][:, rows.get(name, slice(None))] for x in chunks])
    return found


def repair_table(
    bound: BoundModel, draws: Draws, latents: Values, tails: tuple[float, float]
) -> pd.DataFrame:
    """Tabulate each repair's posterior beside that of a repair that has not been seen."""
    process, history = bound.process, bound.history
    if not process.latent_actions:
        raise ModelError(
            "In this model every repair of a kind does the same, so see summary(). For a table by "
            "repair, fit one with random factors, such as zhang_xie."
        )
    values, parts = process.typical(draws.thinned(4 * _DRAWS)), []
    for index in process.latent_actions:
        action, rows = process.actions[index], process.rows_of(index, bound.events)
        where = {
            "system": np.array(history.systems, dtype=object)[bound.events.system[rows]],
            "time": bound.events.stop[rows],
            "kind": repair_kinds(history, bound.events.action[rows]),
        }
        for name, factor in action.random.items():
            typical = factor.draw(values, (4 * _DRAWS,), np.random.default_rng(0))
            informative = is_informative(latents[name], np.quantile(typical, [0.25, 0.5, 0.75]))
            figures = figures_of(latents[name], tails)
            figures |= {
                "typical_mean": typical.mean(),
                "typical_sd": typical.std(),
                "informative": informative,
            }
            parts.append(
                pd.DataFrame({**where, "factor": name.removeprefix(action.prefix), **figures}, rows)
            )
        if action.renewal:
            figures = _chances(
                latents[action.renewal], action.change(np, values).chance_of_renewal, tails
            )
            parts.append(pd.DataFrame({**where, "factor": "perfect", **figures}, rows))
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def frailty_table(bound: BoundModel, latents: Values, tails: tuple[float, float]) -> pd.DataFrame:
    """Tabulate each system's frailty."""
    if bound.process.frailty is None:
        raise ModelError(
            "The model has no frailty. Add frailty=bm.Frailty(), or [frailty] in a spec."
        )
    return pd.DataFrame(
        figures_of(latents[FRAILTY], tails), pd.Index(bound.history.systems, name="system")
    )


def spreads(
    bound: BoundModel, chains: Mapping[str, np.ndarray], rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], list[bool]]:
    """Give draws of each random factor's sd, and whether the data have moved them."""
    fixed, found, informative = bound.process.fixed, {}, []

    def typical(free: dict[str, np.ndarray]) -> Values:
        values = fixed | free
        return values | {n: x.typical(values) for n, x in bound.process.poolings.items()}

    prior = {n: p.draw(4 * _DRAWS, rng) for n, p in bound.priors.items() if p.is_proper}
    for action in bound.process.actions:
        for name, random_effect in action.random.items():
            sd = random_effect.sd(typical({**chains}))
            if np.ndim(sd):
                # Only the spread's own parameter is taken from the prior: the mean is well known.
                own = {n: x for n, x in prior.items() if "_mean" not in n}
                values = {n: np.resize(x, 4 * _DRAWS) for n, x in chains.items()} | own
                before = np.log(random_effect.sd(typical(values)))
                quartiles = np.quantile(before, [0.25, 0.5, 0.75])
                found[name] = sd
                informative.append(bool(is_informative(np.log(sd.ravel()), quartiles)))
    return found, informative


def is_informative(draws: np.ndarray, prior_quartiles: np.ndarray) -> np.ndarray:
    """Tell whether draws (the first axis) are clearly narrower than a prior, or lie elsewhere."""
    low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75], axis=0)
    first, _, third = prior_quartiles
    return (high - low < _BARELY_NARROWER * (third - first)) | (middle < first) | (middle > third)


def _chances(
    draws: np.ndarray, typical: np.ndarray, tails: tuple[float, float]
) -> dict[str, np.ndarray]:
    """Describe indicators, given draws of them or of their probabilities."""
    chance, usual = draws.mean(axis=0), np.mean(typical)
    usual_sd = np.sqrt(usual * (1 - usual))
    return {
        "mean": chance,
        "mcse_mean": mean_error(draws),
        "sd": np.sqrt(np.maximum(chance * (1 - chance), 0)),
        "lower": 1.0 * (1 - chance < tails[0]),
        "upper": 1.0 * (1 - chance < tails[1]),
        "typical_mean": usual,
        "typical_sd": usual_sd,
        "informative": np.abs(chance - usual) > usual_sd / 2,
    }
