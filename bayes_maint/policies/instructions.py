"""What a plan carries out: the advice or a textbook policy, as tasks for each system in service."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_maint.forecasting import futures
from bayes_maint.forecasting.ensemble import Ensemble
from bayes_maint.history.event_table import CORRECTIVE, EventTable
from bayes_maint.history.table import events_of
from bayes_maint.inference.summary import mean_error
from bayes_maint.model.process import FRAILTY_SHAPE
from bayes_maint.policies.options import in_place_of_a_pm
from bayes_maint.policies.present import LIFE, STEP
from bayes_maint.policies.textbook.families import family_of
from bayes_maint.policies.textbook.optimizing import Optimum
from bayes_maint.policies.weighing import Weighing
from bayes_maint.simulation.monitor import Monitor
from bayes_maint.simulation.routine import CLOCK, REPLACEMENT, Chance, Clocks, Routine
from bayes_maint.simulation.state import SystemState

_RATIO_DRAWS = 200  # A system's rate ratio only picks a life, near which the cost is flat.
_MOST_MOVED = 2.0  # A system's own life stays within this factor of the advised one.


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
    wear : float
        The power of the life with which its failures grow. Above 1, each system has its own life.
    longest_life : float
        The most to which that may be stretched.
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
    wear: float = 1.0
    longest_life: float = math.inf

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
            _wear(weighing) if LIFE in changed else 1.0,
            present.longest(LIFE),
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
        settings[LIFE] = self.lives[0]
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
    def lives(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By system: its own life, that life's Monte Carlo error, and the life of its successors.

        If failures grow as the power b of the life, the best life for r times the failures is
        r^(-1/b) times the usual. A frailty z goes when the system does, so that is kept until its
        failures cost what its successor will, which is z^(-1/(b-1)) times as long.
        """
        life = np.full(self.events.systems, self.routine.settings[LIFE])
        if not self.wear > 1:
            return life, np.zeros(len(life)), life
        lasting, passing = (x / x.mean(axis=0) for x in self._rate_ratios)
        error = mean_error(lasting / self.wear + passing / (self.wear - 1))
        lasting, passing = (np.log(x.mean(axis=0)) for x in self._rate_ratios)
        own = self._moved(life, -lasting / self.wear - passing / (self.wear - 1))
        return own, own * error, self._moved(life, -lasting / self.wear)

    def _moved(self, life: np.ndarray, log_factor: np.ndarray) -> np.ndarray:
        most = math.log(_MOST_MOVED)
        moved = np.minimum(life * np.exp(np.clip(log_factor, -most, most)), self.longest_life)
        pms = (x for x in self.routine.tasks if x.action != REPLACEMENT and x.trigger is CLOCK)
        interval = max((x.setting for x in pms if x.setting < life[0]), default=0.0)
        return in_place_of_a_pm(moved, np.array(interval))

    @cached_property
    def _monitor(self) -> Monitor | None:
        if not self.routine.needs_monitor:
            return None
        return Monitor.today(self.ensemble.members[0].estimated_system(), self.events)

    @cached_property
    def _rate_ratios(self) -> tuple[np.ndarray, np.ndarray]:
        """By draw, each system's rate over the fleet's: by its covariates, and by its frailty."""
        events = self.events
        rng = np.random.default_rng([self.seed, 0, 2])
        draws = _RATIO_DRAWS
        lasting = []
        passing = []
        for member, count in self.ensemble.allot(draws):
            process = member.process
            if not (process.covariates or process.poolings or process.frailty):
                lasting.append(np.ones((count, events.systems)))
                passing.append(lasting[-1])
                continue
            for state in futures.fleets_today(member, count, rng):
                system = np.arange(len(state)) % events.systems
                # A level may change more than the rate, so this goes by a new system's failures.
                new = SystemState.new(process, state.draws, state.draw, system).held()
                ratio = new.terms(slice(None), self.ensemble.mean_gap).compensator
                ratio = np.broadcast_to(ratio, len(state)).reshape(-1, events.systems)
                lasting.append(ratio / ratio.mean(axis=1, keepdims=True))
                frailty = np.ones(len(state))
                if process.frailty:
                    shape = state.values(slice(None))[FRAILTY_SHAPE]
                    failures = events.by_system(events.failures)[system]
                    frailty = (shape + failures) / (shape + state.cumulative_intensity)
                passing.append(frailty.reshape(-1, events.systems))
        order = self.ensemble.interleaving(draws)
        return np.vstack(lasting)[order], np.vstack(passing)[order]


def _wear(weighing: Weighing) -> float:
    """Give the power of the life with which the failures grow, near the advised life."""
    settings = weighing.prices.settings
    advised = weighing.settings
    lives = settings[:, LIFE]
    alike = (np.delete(settings, LIFE, 1) == np.delete(advised, LIFE)).all(axis=1)
    alike &= (advised[LIFE] / STEP**2 <= lives) & (lives <= STEP * advised[LIFE])
    failures = np.median(weighing.prices.failures[0, alike], axis=1) * lives[alike]
    if len(np.unique(lives[alike])) < 2 or not failures.all():
        return 1.0
    return float(np.polyfit(np.log(lives[alike]), np.log(failures), 1)[0])
