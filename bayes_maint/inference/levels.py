"""The levels of the parameters that vary by a column, and their contrasts."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from bayes_maint.arrays import Values
from bayes_maint.errors import ModelError
from bayes_maint.inference.posterior import Posterior
from bayes_maint.inference.summary import figures_of, mean_error
from bayes_maint.model.pooling import Pooling
from bayes_maint.model.process import Process

_MOST_CONTRASTED = 100  # Levels. Their 4,950 pairs are already more than anyone reads.


def by_level(process: Process, values: Values) -> dict[str, np.ndarray]:
    """Give each varying parameter's value at each level, along a last axis."""
    return {n: x.by_level(np, process.fixed | {**values}) for n, x in process.poolings.items()}


def level_table(posterior: Posterior, tails: tuple[float, float]) -> pd.DataFrame:
    """Tabulate each level, and the chance that it lies above the mean of the others."""
    parts = {}
    for name, (pooling, draws) in _draws(posterior).items():
        real = pooling.link.unconstrain(np, draws)
        table = _figures(draws, real > real.mean(axis=1, keepdims=True), tails)
        table.insert(0, "column", pooling.column)
        table.insert(1, "count", _counts(posterior, pooling))
        parts[name] = table.set_axis(pooling.grouping.levels)
    return pd.concat(parts, names=["parameter", "level"])


def contrast_table(posterior: Posterior, tails: tuple[float, float]) -> pd.DataFrame:
    """Tabulate the difference of each pair of levels, and the chance that it is above 0."""
    parts = {}
    for name, (pooling, draws) in _draws(posterior).items():
        levels = np.array(pooling.grouping.levels, dtype=object)
        if len(levels) > _MOST_CONTRASTED:
            raise ModelError(f"{name} has {len(levels):,} levels, too many to pair. See levels().")
        one, other = np.transpose([*itertools.combinations(range(len(levels)), 2)])
        difference = draws[:, one] - draws[:, other]
        parts[name] = _figures(difference, difference > 0, tails).set_axis(
            [levels[one], levels[other]]
        )
    return pd.concat(parts, names=["parameter", "level", "against"])


def _draws(posterior: Posterior) -> dict[str, tuple[Pooling, np.ndarray]]:
    process = posterior.bound.process
    if not process.poolings:
        raise ModelError(
            'No parameter varies by level. Set one so, as in bm.Weibull(scale=bm.Varying("site")).'
        )
    draws = by_level(process, posterior.draws.free)
    return {name: (pooling, draws[name]) for name, pooling in process.poolings.items()}


def _counts(posterior: Posterior, pooling: Pooling) -> np.ndarray:
    """Count what each level rests on: an effect's repairs that have follow-up, or else failures."""
    process = posterior.bound.process
    events = posterior.bound.events
    grouping = pooling.grouping
    if grouping.of_systems is None:
        level = process.levels_of(events)[pooling.column]
    else:
        level = grouping.of_systems[events.system]
    for index, action in enumerate(process.actions):
        if any(parameter.name == pooling.name for parameter in process.parameters_of(action)):
            return np.bincount(level[process.rows_of(index, events)], None, len(grouping.levels))
    return np.bincount(level, events.failures, len(grouping.levels)).astype(int)


def _figures(draws: np.ndarray, above: np.ndarray, tails: tuple[float, float]) -> pd.DataFrame:
    table = pd.DataFrame(figures_of(draws, tails))
    table.insert(3, "median", np.median(draws, axis=0))
    return table.assign(p_above=above.mean(axis=0), p_error=mean_error(above))
