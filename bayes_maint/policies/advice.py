"""Advice: what to change in the present practice, and how sure that is."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.display import Displayable
from bayes_maint.forecasting.ensemble import Source
from bayes_maint.forecasting.modes import FailureModes
from bayes_maint.model.effects import Effect
from bayes_maint.notices import Notice, emit
from bayes_maint.policies.costs import Costs
from bayes_maint.policies.figures import Saving, logged_rates
from bayes_maint.policies.recommendation import Recommendation, notes_on
from bayes_maint.policies.terms import Basis
from bayes_maint.policies.weighing import DRAWS, Weighing


@dataclass(frozen=True, eq=False, repr=False)
class Advice(Displayable):
    """Whether to keep the present practice, or what to change in it. `advise` gives it.

    Attributes
    ----------
    current : dict of str to float
        The mean interval of each type of PM, where plain PM is ``"pm"``, and the ``"life"`` at
        which a system is replaced. Infinity means never. ``"failures"`` is 1 where a failure ends
        a system's life.
    changes : dict of str to float
        The entries that should change, with their new values; empty to keep them all. Unless only
        timetables were asked for, ``"virtual_age"`` replaces at that virtual age, and
        ``"pm:virtual_age"`` does a type of PM at it, or else at its interval.
    saving, lower, upper : float
        The median saving and its 90 % interval, as shares of the present cost; 0 with no change.
    saving_error : float
        The Monte Carlo error of the saving.
    probability, probability_error : float
        That the changes save at all, and its Monte Carlo error; 0 with no change.
    cost_rate : float
        The median cost of the present practice by the models, for one system and unit of time.
    logged_cost_rate : float or None
        The same as it was in the log.
    repair_cost_range : tuple of float
        The costs of a failure between which the advice holds, within a factor of 8 of the given.
    by_repair_cost : pandas.DataFrame
        At each such cost: the ``saving`` with ``lower`` and ``upper``, and whether the advice
        ``holds``. Where no change is advised, the saving is that of the best one at that cost.
    time_unit : str or None
    notes : tuple of str
    warnings : tuple of Notice
    """

    current: dict[str, float]
    changes: dict[str, float]
    saving: float
    lower: float
    upper: float
    saving_error: float
    probability: float
    probability_error: float
    cost_rate: float
    logged_cost_rate: float | None
    repair_cost_range: tuple[float, float]
    by_repair_cost: pd.DataFrame
    time_unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[Notice, ...]
    _words: Recommendation

    @property
    def recommendation(self) -> str:
        """The advice, its grounds and its limits, in plain words."""
        return str(self._words)

    def _parts(self) -> list[Any]:
        return ["Advice", *self._words.paragraphs, *self.notes, *self.warnings]


def advise(
    source: Source | FailureModes,
    costs: Costs | None,
    *,
    kind: str = "any",
    current: Mapping[str, float] | None = None,
    horizon: float | None = None,
    discount_rate: float = 0.0,
    pm_effect: Effect | None = None,
    draws: int = DRAWS,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Advice:
    """Say whether to keep the present practice or to change it, and how sure that is.

    A change is advised only if it saves over 1 % with a probability of 3/4, both over the present
    practice and over the best change with fewer parts. Among such changes, the one with the least
    mean of (c - c0) / (c + c0) is taken, where c0 is the present cost. No interval or life is
    stretched by more than half at once. Advising again on the same source with other costs reuses
    the simulation.

    Parameters
    ----------
    source : Fit, Comparison, FailureModes or RepairModel
        A model must fix every parameter. It has no log, so its practice is what `current` says.
    costs : Costs or None
        None takes the mean costs of the log's repairs and PMs. Work without a cost is kept.
    kind : {"any", "periodic"}, default "any"
        ``"periodic"`` considers timetables only. ``"any"`` also tries a limit on the virtual age,
        where repairs cut that age.
    current : mapping of str to float, optional
        Entries of the present practice, as in `Advice`, that the log does not show as they are.
    horizon : float, optional
        A planning horizon for a new system, after which nothing counts; only timetables are then
        considered. By default costs are averaged over a life, or over three times the greatest age
        on record for a system that is never replaced.
    discount_rate : float, default 0
        Continuous, for each unit of the history's time.
    pm_effect : effect, optional
        What a PM does, where the history cannot tell.
    draws : int, default 600
        The most posterior draws; a long record gets fewer, down to 200.
    random_seed : int or numpy.random.Generator, optional
        By default the source's own seed.
    progressbar : bool, default True
        Whether long work shows its progress.

    Returns
    -------
    Advice

    Examples
    --------
    >>> import bayes_maint as bm
    >>> model = bm.RepairModel(bm.Weibull(100, 2), preventive=bm.Perfect())
    >>> advice = bm.advise(model, bm.Costs(1, 0.25), current={"pm": 100}, progressbar=False)
    >>> round(advice.changes["pm"]), round(advice.saving, 2)
    (50, 0.2)
    """
    weighing = Weighing.of(
        source,
        costs,
        Basis(horizon, discount_rate),
        kind=kind,
        current=current,
        pm_effect=pm_effect,
        draws=draws,
        random_seed=random_seed,
        progressbar=progressbar,
    )
    emit(assumptions_of(weighing))
    return advice_from(weighing)


def advice_from(weighing: Weighing) -> Advice:
    """Sum up the choice among some priced options."""
    option = weighing.choice.option
    names = weighing.present.names
    saving = Saving.of(weighing, option)
    logged = logged_rates(weighing)
    return Advice(
        current=weighing.present.as_dict(),
        changes={names[x]: float(weighing.settings[x]) for x in weighing.changes(option)},
        saving=saving.median,
        lower=saving.lower,
        upper=saving.upper,
        saving_error=saving.error,
        probability=saving.probability,
        probability_error=saving.probability_error,
        cost_rate=float(np.median(weighing.cost[0])),
        logged_cost_rate=math.fsum(logged) if logged else None,
        repair_cost_range=weighing.repair_cost_range,
        by_repair_cost=weighing.by_repair_cost,
        time_unit=weighing.ensemble.time_unit,
        notes=(*weighing.notes, *notes_on(weighing)),
        warnings=tuple(dict.fromkeys(assumptions_of(weighing))),
        _words=Recommendation.of(weighing),
    )


def words_of(advice: Advice) -> Recommendation:
    """Give the recommendation in its parts."""
    return advice._words


def assumptions_of(weighing: Weighing) -> Iterator[Notice]:
    """Say what is drawn from a prior alone."""
    return (warning for ensemble in weighing.modes for warning in ensemble.assumptions())
