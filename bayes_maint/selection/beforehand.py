"""What was assumed beforehand, set against what the data then said."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from bayes_maint.arrays import Array
from bayes_maint.display import duration, figure, percent
from bayes_maint.errors import counted
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import UNTYPED_PM, History
from bayes_maint.inference.posterior import Posterior
from bayes_maint.model.layout import Draws
from bayes_maint.model.priors import Prior
from bayes_maint.notices import Notice
from bayes_maint.selection.answers import Average, posterior_trend
from bayes_maint.selection.borrowing import EARLIER
from bayes_maint.selection.knowledge import REPAIR, Knowledge, restored_by
from bayes_maint.selection.wording import SURE, Figure, finding

QUESTION = "What was assumed beforehand?"
_STRONG = 10  # Jeffreys's Bayes factor for strong evidence.
_LEVEL = 0.05  # Of the test of a count against its prior predictive law, as of every test here.
_NODES = 2000  # Quantiles of the MTBF's prior; a tail of 0.025 then rests on fifty.


class Statement(NamedTuple):
    """One thing that was said. `before` is a range or one probability, and `after` has draws."""

    label: str
    before: tuple[float, ...]
    after: np.ndarray
    text: str
    is_contradicted: bool
    is_share: bool = True


def statements(knowledge: Knowledge | None, average: Average) -> list[Statement]:
    """Set each statement beside its posterior."""
    if knowledge is None:
        return []
    history = next(iter(average.fits.values())).history
    # The models of an earlier fleet have its priors, and so say nothing of these statements.
    average = average.among(
        [name for name, x in average.keys.items() if EARLIER not in x.extensions]
    )
    found = []
    if knowledge.mtbf:
        found.append(_of_mtbf(knowledge.mtbf, average, history))
    if knowledge.wear is not None:
        found.append(_of_wear(knowledge.wear, average))
    for name, restores in restored_by(knowledge, history.pm_types).items():
        found += _of_restoring(name, restores, average, history)
    return found


def borrowed(average: Average) -> float:
    """Give the probability of the models that have an earlier fleet's posterior as their prior."""
    names = [name for name, key in average.keys.items() if EARLIER in key.extensions]
    return float(average.probability[names].sum())


def in_words(said: list[Statement], average: Average, earlier: int | None) -> Iterator[str]:
    """Say what was assumed, and how much of an earlier fleet with so many failures counts."""
    yield from (statement.text for statement in said)
    if earlier is not None:
        text = (
            f"The earlier fleet, with {counted(earlier, 'failure')}, counts with a weight of "
            f"{percent(borrowed(average))}: the probability that the two are alike."
        )
        yield finding(text, text, "It began at 50%.")


def conflicts(said: list[Statement], average: Average, earlier: int | None) -> Iterator[Notice]:
    """Warn of each statement that the data contradict, and of an earlier fleet that is unlike."""
    for statement in (x for x in said if x.is_contradicted):
        yield Notice(
            "knowledge_contradicted",
            f"The data contradict what was assumed. {statement.text} Check both, and analyse again "
            "without that assumption.",
            about=statement.label,
            stated=list(statement.before),
        )
    if earlier is not None and _is_refuted(0.5, weight := borrowed(average)):
        yield Notice(
            "unlike_earlier",
            f"This fleet is unlike the earlier one, which so counts for {percent(weight)} only. "
            "Check that the two have the same time unit and the same kind of failure.",
            weight=weight,
        )


def _is_refuted(before: float, after: float) -> bool:
    """Tell whether the data are strong evidence against something that had this probability."""
    return after * (1 - before) * _STRONG < before * (1 - after)


def _of_mtbf(stated: tuple[float, float], average: Average, history: History) -> Statement:
    """Test the count of failures against its prior predictive law."""
    after = average.pooled(lambda x, draws: np.exp(x.bound.log_mtbf(draws)))
    prior = Prior.between(*stated).to_dict()
    nodes = prior["mu"] + prior["sigma"] * special.ndtri((np.arange(_NODES) + 0.5) / _NODES)
    count = scipy.stats.poisson(history.watched_time * np.exp(-nodes))
    tail = min(count.cdf(history.n_failures).mean(), count.sf(history.n_failures - 1).mean())
    text = (
        f"The MTBF was taken to be {figure(stated[0])} to {duration(stated[1], history.time_unit)}."
        f" With the {counted(history.n_failures, 'failure')} on record it is {Figure(after)}."
    )
    return Statement("MTBF", stated, after, text, bool(2 * tail < _LEVEL), is_share=False)


def _of_wear(stated: float, average: Average) -> Statement:
    after = 1.0 * (average.pooled(posterior_trend) > 0)
    chance = float(after.mean())
    text = f"Wear was given a probability of {stated:.0%}. With the data it has {percent(chance)}."
    # Certainty has no odds, and is contradicted where near certainty would be.
    sure = min(max(stated, 1 - stated), 0.99)
    is_contradicted = stated != 0.5 and _is_refuted(sure, chance if stated > 0.5 else 1 - chance)
    return Statement("wear", (stated,), after, text, is_contradicted)


def _of_restoring(
    name: str, stated: tuple[float, float], average: Average, history: History
) -> Iterator[Statement]:
    code = CORRECTIVE if name == REPAIR else CORRECTIVE + 1 + history.pm_types.index(name)
    after = average.pooled(functools.partial(_restores, code=code))
    if not len(after):
        return
    label = {REPAIR: "repair", UNTYPED_PM: "PM"}.get(name, f"PM ({name})")
    inside = float(np.mean((after >= stated[0]) & (after <= stated[1])))
    text = (
        f"A {label} was taken to restore {stated[0]:.0%} to {stated[1]:.0%} of the age. With the "
        f"data it restores {Figure(after):share}."
    )
    # Both the choice of model and the prior within it agree with a probability of SURE.
    yield Statement(f"{label} restores", stated, after, text, _is_refuted(SURE**2, inside))


def _restores(posterior: Posterior, draws: Draws, code: int) -> Array:
    """Give the share of the age that some work takes away; None if age does not matter."""
    process = posterior.bound.process
    if not np.any(posterior_trend(posterior, draws)):
        return None
    index = int(process.action_of(code))
    return process.actions[index].restores(process.typical(draws)) if index >= 0 else 0.0
