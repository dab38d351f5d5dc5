"""What a plan carries out: the advice or a textbook policy, as tasks for each system in service."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_maint.forecasting.ensemble import Ensemble
from bayes_maint.history.event_table import CORRECTIVE, EventTable
from bayes_maint.history.table import events_of
from bayes_maint.policies.own_lives import OwnLives, RateRatios
from bayes_maint.policies.present import LIFE
from bayes_maint.policies.textbook.families import family_of
from bayes_maint.policies.textbook.optimizing import Optimum
from bayes_maint.policies.weighing import Weighing
from bayes_maint.simulation.monitor import Monitor
from bayes_maint.simulation.routine import REPLACEMENT, Chance, Clocks, Routine


@dataclass(frozen=True)
class Instructions:
    """A routine, whose first task is the life, with all that is needed to follow it in a fleet.

    Attributes
    ----------
    pace : ndarray
        By task and system, what multiplies the task's setting.
    unplanned : frozenset of int
        The PMs that go on as so far but have no due date: those on condition, or with no timetable.
    pm_types, prices : mapping
        By action, its name and its cost.
    repair : float
    repair_rate, work_rate : float
        The routine's costs for each unit of time, for a system like any.
    own_lives : OwnLives or None
        None if all systems have the routine's life.
    """

    ensemble: Ensemble
    routine: Routine
    pace: np.ndarray
    unplanned: frozenset[int]
    pm_types: Mapping[int, str]
    prices: Mapping[int, float]
    repair: float
    repair_rate: float
    work_rate: float
    seed: int
    own_lives: OwnLives | None = None

    @classmethod
    def of_advice(cls, weighing: Weighing, ensemble: Ensemble) -> Instructions:
        """Follow the advice; `ensemble` has its models, as far ahead as the plan goes."""
        present = weighing.present
        option = weighing.choice.option
        changed = weighing.changes(option)
        assert ensemble.history
        pace = present.practice.paces(present.routine, len(ensemble.history.systems))
        for entry in present.intervals:
            pace[present.limit_of(entry)] = 1.0
            if entry in changed:
                # The advice is for every system, also one that had gone without this PM.
                own = np.isfinite(pace[entry]) & present.has_timetable(entry)
                pace[entry] = np.where(own, pace[entry], 1.0)
        unplanned = [
            present.routine.tasks[entry].action
            for entry in present.intervals
            if entry in present.on_condition
            or (present.is_sporadic(entry) and not {entry, present.limit_of(entry)} & {*changed})
        ]
        repairs = weighing.prices.failures[0, option] * weighing.costs.repair
        work = weighing.work_costs @ weighing.prices.work[:, option]
        return cls(
            ensemble,
            present.routine.with_settings(weighing.settings),
            pace,
            frozenset(unplanned),
            dict(zip(present.actions, present.pm_types, strict=False)),
            dict(zip(present.actions, weighing.work_costs, strict=True)),
            weighing.costs.repair,
            float(np.median(repairs)),
            float(np.median(work)),
            weighing.seed,
            weighing.varied_lives.lives if weighing.varied_lives else None,
        )

    @classmethod
    def of_optimum(cls, optimum: Optimum, horizon: float) -> Instructions:
        """Follow a textbook policy to the letter."""
        model = optimum.cost_model
        policy = optimum.result.policy
        assert model.ensemble.history
        routine = family_of(policy).routine(
            policy, model.pm_code, max(horizon, model.ensemble.horizon)
        )
        rates = optimum.found.rates
        best = optimum.found.best
        return cls(
            model.ensemble,
            routine,
            np.ones((len(routine.tasks), len(model.ensemble.history.systems))),
            frozenset(),
            dict(enumerate(model.ensemble.pm_types, CORRECTIVE + 1)),
            {
                model.pm_code or 0: model.costs.pm or 0.0,
                REPLACEMENT: model.costs.replacement or 0.0,
            },
            model.costs.repair,
            float(rates.repairs[best]),
            float(rates.least[best] - rates.repairs[best]),
            model.seed,
        )

    @property
    def events(self) -> EventTable:
        """The fleet's record."""
        assert self.ensemble.history
        return events_of(self.ensemble.history)

    def clocks(self, copies: int = 1, chance: Chance | None = None) -> Clocks:
        """Set the clocks of copies of the fleet. Without a `chance`, only planned work is done."""
        settings = self.routine.settings[:, None] * self.pace
        settings[LIFE] = self.lives.life
        is_planned = np.array([task.action not in self.unplanned for task in self.routine.tasks])
        if chance is None:
            settings[~is_planned] = np.inf
        settings[:, self.events.retired] = np.inf
        settings = np.tile(settings, copies)
        on_time = np.broadcast_to(is_planned[:, None], settings.shape)
        systems = np.arange(settings.shape[1]) % self.events.systems
        monitor = self._monitor and self._monitor.select(systems)
        return Clocks(self.routine, settings, chance, monitor, self.events, on_time)

    def price_of(self, action: np.ndarray) -> np.ndarray:
        """Give the cost of each action; a repair's is not counted here."""
        return sum((x * (action == code) for code, x in self.prices.items()), 0.0 * action)

    def cost_rates(self, action: np.ndarray) -> np.ndarray:
        """Give, by system, what a unit of time costs under the routine once an action is done."""
        if not np.isfinite(self.routine.settings).any():
            return np.zeros(len(action))
        lasting, passing = (x.mean(axis=0) for x in self._rate_ratios)
        ratio = lasting * np.where(action == REPLACEMENT, 1.0, passing)
        return self.work_rate + self.repair_rate * ratio

    @cached_property
    def lives(self) -> OwnLives:
        """Each system's life."""
        return self.own_lives or OwnLives.common(self.routine, self.events.systems)

    @cached_property
    def _monitor(self) -> Monitor | None:
        if not self.routine.needs_monitor:
            return None
        return Monitor.today(self.ensemble.members[0].estimated_system(), self.events)

    @cached_property
    def _rate_ratios(self) -> RateRatios:
        return RateRatios.of(self.ensemble, self.seed)
