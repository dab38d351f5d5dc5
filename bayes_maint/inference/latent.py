"""The posterior of what is hidden: each repair's factors, and each system's frailty."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayes_maint.arrays import Values
from bayes_maint.errors import ModelError
from bayes_maint.graph.latents import repair_kinds
from bayes_maint.history.table import events_of
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.particle_filter import Track
from bayes_maint.likelihood.renewals import HiddenRenewals
from bayes_maint.model.process import FRAILTY

_DRAWS = 1000
_PARTICLES = 128
_CELLS_A_CHUNK = 10_000_000
_BARELY_NARROWER = 0.8
_BATCHES = 20


def thinned(draws: Values, count: int) -> dict[str, np.ndarray]:
    """Take this many draws, evenly spaced, repeating them if there are fewer."""
    return {n: x[np.arange(count) * len(x) // count] for n, x in draws.items()} or {
        "": np.zeros(count)
    }


def tracks(
    bound: BoundModel, draws: Values, rng: np.random.Generator, particles: int = _PARTICLES
) -> Iterator[Track]:
    """Follow the history at each of these draws, a chunk of them at a time."""
    likelihood = bound.filter(particles, rng)
    step = max(1, _CELLS_A_CHUNK // (likelihood.particles * len(likelihood.events)))
    for start in range(0, len(next(iter(draws.values()))), step):
        with np.errstate(all="ignore"):
            track = likelihood.track(
                bound.process.fixed | {n: x[start : start + step, None] for n, x in draws.items()}
            )
        yield track


def hidden_draws(
    bound: BoundModel, draws: Values, sampled: Values, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Give each latent by draw and by repair or system: from NUTS if it has them, else filtered."""
    process, events, some = bound.process, events_of(bound.history), thinned(draws, _DRAWS)
    rows = {
        name: process.rows_of(index, events)
        for index in process.latent_actions
        for name in process.actions[index].random or [process.actions[index].prefix + "perfect"]
    }
    found = {name: x.reshape(-1, x.shape[-1]) for name, x in sampled.items()}
    exact = bound.exact
    if isinstance(exact, HiddenRenewals) and not process.needs_filter:
        (chance,) = bound.batched(
            lambda _, values: [exact.chance_perfect(values)], some, exact, ndim=2
        )
        found = {name: chance[:, own] for name, own in rows.items()}
    if missing := {*rows, *([FRAILTY] if process.frailty else [])} - found.keys():
        chunks = [track.drawn for track in tracks(bound, some, rng)]
        for name in missing:
            found[name] = np.concatenate(
                [chunk[name][:, rows.get(name, slice(None))] for chunk in chunks]
            )
    return found


def repair_table(
    bound: BoundModel, draws: Values, hidden: Values, tails: tuple[float, float]
) -> pd.DataFrame:
    """Tabulate each repair's posterior beside that of a repair that has not been seen."""
    process, history = bound.process, bound.history
    if not process.latent_actions:
        raise ModelError(
            "In this model every repair of a kind does the same, so see summary(). For a table by "
            "repair, fit one with random factors, such as zhang_xie."
        )
    values, parts = process.fixed | thinned(draws, 4 * _DRAWS), []
    for index in process.latent_actions:
        action, rows = process.actions[index], process.rows_of(index, events_of(history))
        where = {
            "system": np.array(history.systems, dtype=object)[events_of(history).system[rows]],
            "time": events_of(history).stop[rows],
            "kind": repair_kinds(history, rows),
        }
        for name, typical in action.draw(values, (4 * _DRAWS,), np.random.default_rng(0)).items():
            informative = is_informative(hidden[name], np.quantile(typical, [0.25, 0.5, 0.75]))
            figures = _figures(hidden[name], tails)
            figures |= {
                "typical_mean": typical.mean(),
                "typical_sd": typical.std(),
                "informative": informative,
            }
            parts.append(
                pd.DataFrame({**where, "factor": name.removeprefix(action.prefix), **figures}, rows)
            )
        if index in process.by_chance:
            figures = _chances(
                hidden[action.prefix + "perfect"], action.factors(values)["p_perfect"], tails
            )
            parts.append(pd.DataFrame({**where, "factor": "perfect", **figures}, rows))
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def frailty_table(bound: BoundModel, hidden: Values, tails: tuple[float, float]) -> pd.DataFrame:
    """Tabulate each system's frailty."""
    if bound.process.frailty is None:
        raise ModelError(
            "The model has no frailty. Add frailty=bm.Frailty(), or [frailty] in a spec."
        )
    return pd.DataFrame(
        _figures(hidden[FRAILTY], tails), pd.Index(bound.history.systems, name="system")
    )


def spreads(
    bound: BoundModel, chains: Mapping[str, np.ndarray], rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], list[bool]]:
    """Give draws of each random factor's sd, and whether the data have moved them."""
    fixed, found, informative = bound.process.fixed, {}, []
    prior = {n: p.draw(4 * _DRAWS, rng) for n, p in bound.priors.items() if p.prior._is_proper}
    for action in bound.process.actions:
        for name, random_effect in action.random.items():
            sd = random_effect._sd(action.hyperparameters(name, {**fixed, **chains}))
            if np.ndim(sd):
                # Only the spread's own parameter is taken from the prior: the mean is well known.
                own = {n: x for n, x in prior.items() if not n.endswith("_mean")}
                values = (
                    fixed | thinned({n: x.ravel() for n, x in chains.items()}, 4 * _DRAWS) | own
                )
                before = np.log(random_effect._sd(action.hyperparameters(name, values)))
                quartiles = np.quantile(before, [0.25, 0.5, 0.75])
                found[name] = sd
                informative.append(bool(is_informative(np.log(sd.ravel()), quartiles)))
    return found, informative


def is_informative(draws: np.ndarray, prior_quartiles: np.ndarray) -> np.ndarray:
    """Tell whether draws (the first axis) are clearly narrower than a prior, or lie elsewhere."""
    low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75], axis=0)
    first, _, third = prior_quartiles
    return (high - low < _BARELY_NARROWER * (third - first)) | (middle < first) | (middle > third)


def mean_error(draws: np.ndarray) -> np.ndarray:
    """Estimate the Monte Carlo error of a mean over the first axis, from means of batches."""
    batches = np.array_split(draws, min(_BATCHES, len(draws)))
    return np.std([batch.mean(axis=0) for batch in batches], axis=0, ddof=1) / len(batches) ** 0.5


def _figures(draws: np.ndarray, tails: tuple[float, float]) -> dict[str, np.ndarray]:
    lower, upper = np.quantile(draws, tails, axis=0)
    mean, sd = draws.mean(axis=0), draws.std(axis=0)
    return {"mean": mean, "mcse_mean": mean_error(draws), "sd": sd, "lower": lower, "upper": upper}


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
