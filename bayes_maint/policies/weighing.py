"""From a user's arguments to a price table, the choice in it, and how far that holds."""

from __future__ import annotations

import math
import weakref
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_maint.errors import BayesMaintError, require_choice, require_count, seed_from
from bayes_maint.forecasting.ensemble import Ensemble, Source
from bayes_maint.forecasting.futures import FEWEST_DRAWS
from bayes_maint.forecasting.modes import INDEPENDENT, FailureModes, require_same_systems
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.model.effects import Effect
from bayes_maint.notices import by_subject
from bayes_maint.policies.choosing import Choice, choose, is_sure, savings
from bayes_maint.policies.costs import Costs, GivenCosts, pm_cost, settled_costs, with_repair
from bayes_maint.policies.own_lives import OwnLives, RateRatios, relative_cost, wear_near
from bayes_maint.policies.present import FAILURES, LIFE, VIRTUAL_AGE, Present
from bayes_maint.policies.prices import Prices, price
from bayes_maint.policies.terms import TAILS, Basis
from bayes_maint.selection.verdict import FEW_FAILURES
from bayes_maint.simulation.routine import Routine

KINDS = ("any", "periodic")
DRAWS = 600  # A probability near 3/4 is then good to 0.02.
_MOST_DRAWS = 20_000  # The table has thousands of options at each.
_IMPROBABLE = 0.01  # Models with no more together move no loss by more, and each takes time.
_DOUBLINGS = 3  # Of the cost of a failure, either way: few guesses are out by more than 8.
# Points in each. One change is quick to test, but to keep all, the whole choice is made again.
_POINTS_FOR_A_CHANGE, _POINTS_TO_KEEP = 12, 3

# The latest table of each source that is still in use, so that other costs need no simulation.
_TABLES: weakref.WeakKeyDictionary[Any, tuple[Any, Prices]] = weakref.WeakKeyDictionary()


class VariedLives(NamedTuple):
    """Each system's own life, and the share of the cost that this saves."""

    lives: OwnLives
    saving: float


@dataclass(frozen=True)
class Weighing:
    """The options for one fleet, with their costs.

    Attributes
    ----------
    modes : tuple of Ensemble
        One for each failure mode. The first has the PMs.
    repairs : tuple of float
        The cost of a failure in each.
    """

    modes: tuple[Ensemble, ...]
    present: Present
    prices: Prices
    costs: Costs
    repairs: tuple[float, ...]
    seed: int
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        source: Source | FailureModes,
        costs: GivenCosts,
        basis: Basis,
        *,
        kind: str = "any",
        current: Any = None,
        pm_effect: Effect | None = None,
        pm_type: str | None = None,
        draws: int = DRAWS,
        random_seed: Any = None,
        progressbar: bool = False,
    ) -> Weighing:
        """Check the arguments of `advise`, and price the options unless that has been done."""
        require_choice("kind", kind, KINDS)
        require_count("draws", draws, FEWEST_DRAWS, _MOST_DRAWS)
        modes, own_repairs = _modes(source, pm_effect)
        first = next(iter(modes.values()))
        present = Present.of(first, basis, current)
        if len(modes) > 1:
            present = _for_all(present, list(modes.values()))
        if kind == "periodic" or len(modes) > 1 or basis.horizon:
            present = present.fixing(present.limits)

        settled = {
            name: settled_costs(
                with_repair(costs, own_repairs.get(name)), x.history, present.pm_types
            )
            for name, x in modes.items()
        }
        known = next(iter(settled.values()))[0]
        unpriced = [x for x in present.intervals if pm_cost(known, present.pm_type(x)) is None]
        if known.replacement is None:
            unpriced += [LIFE, VIRTUAL_AGE]
        present = present.fixing(unpriced)
        if pm_type is not None:
            chosen = first.pm_code(pm_type)
            tasks = present.routine.tasks
            present = present.fixing(x for x in present.intervals if tasks[x].action != chosen)

        if not _has_evidence(modes.values()):
            present = present.fixing(range(len(present.names)))

        seed = seed_from(first.generator(random_seed))
        ensembles = tuple(modes.values())
        key = present.routine, present.fixed, basis, repr(pm_effect), draws, seed
        # A fixed model is a value, and quick to price. Results are told apart by their identity.
        is_kept = isinstance(source, FailureModes) or first.history is not None
        known_key, prices = _TABLES.get(source, (None, None)) if is_kept else (None, None)
        if prices is None or known_key != key:
            prices = price(ensembles, present, draws, seed, progressbar)
        if is_kept:
            _TABLES[source] = key, prices
        notes = by_subject({name: (*x.notes, *settled[name][1]) for name, x in modes.items()})
        if len(modes) > 1:
            notes = (INDEPENDENT, *notes)
        repairs = tuple(own.repair for own, _ in settled.values())
        return cls(ensembles, present, prices, known, repairs, seed, notes)

    @property
    def ensemble(self) -> Ensemble:
        """The models of the first failure mode, or of the only one."""
        return self.modes[0]

    @property
    def work_costs(self) -> list[float]:
        """The cost of each of `Present.actions`. Work without one is kept, and counts as free."""
        pms = [pm_cost(self.costs, name) or 0.0 for name in self.present.pm_types]
        return [*pms, self.costs.replacement or 0.0]

    @cached_property
    def cost(self) -> np.ndarray:
        """The cost rate by option and draw."""
        return self._cost_at(1.0)

    @cached_property
    def choice(self) -> Choice:
        """What the rule chooses."""
        return choose(self.prices, self.cost, _has_evidence(self.modes))

    @property
    def settings(self) -> np.ndarray:
        """The advised value of each entry."""
        return self.prices.settings[self.choice.option]

    @cached_property
    def varied_lives(self) -> VariedLives | None:
        """Each system's own life, if that is sure enough to save over the advised life for all."""
        option = self.choice.option
        life = self.settings[LIFE]
        history = self.ensemble.history
        if not history or len(self.modes) > 1 or LIFE in self.present.fixed or life == math.inf:
            return None
        if not (wear := wear_near(self.prices, option)) > 1:
            return None
        ratios = RateRatios.of(self.ensemble, self.seed)
        routine = self.present.routine.with_settings(self.settings)
        lives = OwnLives.of(routine, ratios, wear, self.present.longest(LIFE))
        total = np.median(self.cost[option])
        repairs = self.costs.repair * np.median(self.prices.failures[0, option]) / total
        replacements = self.work_costs[-1] * np.median(self.prices.work[-1, option]) / total
        cost = relative_cost(lives.life / life, ratios, wear, repairs, replacements)
        return VariedLives(lives, 1 - np.median(cost)) if is_sure(cost, np.ones(1)) else None

    def changes(self, option: int) -> list[int]:
        """List the entries in which an option differs from the present practice."""
        return np.flatnonzero(self.prices.settings[option] != self.present.settings).tolist()

    def does_less_pm(self, option: Any) -> np.ndarray:
        """Tell whether options stretch or drop some PM."""
        intervals = self.present.intervals
        settings = self.prices.settings[option][..., intervals]
        return (settings > self.present.settings[intervals]).any(axis=-1)

    @cached_property
    def by_repair_cost(self) -> pd.DataFrame:
        """At other costs of a failure: the saving at hand, and whether the advice holds."""
        chosen = self.choice.option
        rows = []
        points = _POINTS_FOR_A_CHANGE if chosen else _POINTS_TO_KEEP
        factors = 2 ** (np.arange(-_DOUBLINGS * points, _DOUBLINGS * points + 1) / points)
        for factor in factors:
            if chosen:
                today, other = self._cost_at(factor, [0, chosen])
                holds = bool(is_sure(other, today))
            else:
                cost = self._cost_at(factor)
                choice = choose(self.prices, cost, _has_evidence(self.modes))
                today, other = cost[[0, choice.tempting]]
                holds = not choice.option
            rows.append([*np.quantile(savings(other, today), [0.5, *TAILS]), holds])
        index = pd.Index(self.costs.repair * factors, name="repair")
        return pd.DataFrame(rows, index, ["saving", "lower", "upper", "holds"])

    @property
    def repair_cost_range(self) -> tuple[float, float]:
        """The least and the greatest cost that was tried, between which the advice holds."""
        table = self.by_repair_cost
        middle = len(table) // 2
        below, above = (table["holds"].iloc[middle::step].cummin().sum() - 1 for step in (-1, 1))
        return float(table.index[middle - below]), float(table.index[middle + above])

    def _cost_at(self, factor: float, options: Any = slice(None)) -> np.ndarray:
        cost = self.prices.cost(factor * np.array(self.repairs), self.work_costs, options)
        # A PM that failures follow may have been called by a warning, and have averted others.
        unknown = self.does_less_pm(options)[:, None] & self.prices.failures_follow_pm
        return np.where(unknown, np.maximum(cost, cost[0]), cost)


def _has_evidence(modes: Collection[Ensemble]) -> bool:
    """Tell whether models rest on enough failures, or else on the user's own knowledge."""
    processes = (member.process for own in modes for member in own.members)
    if all(x.parameters[name].setting is not None for x in processes for name in x.free):
        return True
    if all(own.is_informed for own in modes):
        return True
    return sum(x.history.n_failures for x in modes if x.history) >= FEW_FAILURES


def _modes(
    source: Source | FailureModes, pm_effect: Effect | None
) -> tuple[dict[str, Ensemble], dict[str, float]]:
    """Give each failure mode's models, first one that has PMs; and the modes' own repair costs."""
    if not isinstance(source, FailureModes):
        return {"": Ensemble.of(source, pm_effect, negligible=_IMPROBABLE)}, {}
    modes = {
        n: Ensemble.of(x, pm_effect, negligible=_IMPROBABLE) for n, x in source.sources.items()
    }
    require_same_systems([x.history for x in modes.values() if x.history])
    return dict(sorted(modes.items(), key=lambda x: -len(x[1].pm_types))), source.repair_costs


def _for_all(present: Present, modes: list[Ensemble]) -> Present:
    """Go by the clock alone, since no mode sees the others' failures."""
    if present.routine.needs_monitor or present.settings[FAILURES] < math.inf:
        raise BayesMaintError(
            "The present practice depends on each system's failures, but failure modes together "
            "are planned by the clock alone. Analyse all their failures as one."
        )
    tasks = tuple(
        replace(task, restarts=tuple(code for code in task.restarts if code != CORRECTIVE))
        for task in present.routine.tasks
    )
    return replace(
        present, routine=Routine(tasks), span=max(present.span, *(x.horizon for x in modes))
    )
