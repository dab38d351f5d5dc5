"""Laying a fleet's actions out over periods within a budget, and simulating what follows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_maint.errors import BayesMaintError
from bayes_maint.forecasting import futures
from bayes_maint.history.event_table import NO_ACTION, ROUNDING, EventTable
from bayes_maint.history.table import events_of
from bayes_maint.policies.cost_rates import CostModel
from bayes_maint.policies.costs import Costs
from bayes_maint.policies.next_actions import NextActions
from bayes_maint.simulation.design import Design
from bayes_maint.simulation.forward import Noise, Simulation, Step
from bayes_maint.simulation.timetable import Timetable

_MOMENT = 1e-3  # Of a period: short enough for a cost of delay to show only its slope.
_MOST_ACTIONS = 200_000  # More likely come from a wrong unit, and would take minutes.


class Schedule(NamedTuple):
    """The actions within a horizon, in order of system and time."""

    system: np.ndarray
    time: np.ndarray
    replaces: np.ndarray


def schedule(
    actions: NextActions, costs: Costs, edges: np.ndarray, budgets: np.ndarray
) -> Schedule:
    """Do each action when it is due, or else in the first period whose budget allows.

    Within a period, those go first whose delay to the next costs most for each unit of their price.
    """
    due, price = actions.due.copy(), {False: costs.pm or 0.0, True: costs.replacement or 0.0}
    work = {i: _actions_of(actions, i) for i in np.flatnonzero(due < edges[-1]).tolist()}
    upcoming, done, started = {i: next(x) for i, x in work.items()}, [], np.full(len(due), False)
    for start, end, budget in zip(edges, edges[1:], budgets, strict=False):
        waiting = np.flatnonzero(due < end)
        while len(waiting):
            late, length = (
                np.maximum(start - due[waiting], 0),
                end - np.maximum(due[waiting], start),
            )
            loss = actions.cost_of_delay(waiting, late + length) - actions.cost_of_delay(
                waiting, late
            )
            # A system's later actions are not overdue, as its first may have been from the start.
            slope = actions.cost_of_delay(waiting, _MOMENT * length) / _MOMENT
            loss -= started[waiting] * slope
            prices = np.array([price[upcoming[i][0]] for i in waiting.tolist()])
            again = []
            for index in np.argsort(-loss / np.maximum(prices, ROUNDING), kind="stable"):
                if prices[index] > budget + ROUNDING * prices[index]:
                    continue
                system, budget = int(waiting[index]), budget - prices[index]
                (replaces, gap), time = upcoming[system], max(due[system], start)
                done.append((system, time, replaces))
                due[system], upcoming[system], started[system] = (
                    time + gap,
                    next(work[system]),
                    True,
                )
                again += [system] * bool(due[system] < end)
            waiting = np.array(again, int)
            if len(done) > _MOST_ACTIONS:
                raise BayesMaintError(
                    f"That is over {_MOST_ACTIONS:,} actions. Check the horizon's time unit."
                )
    system, time, replaces = np.reshape(sorted(done), (-1, 3)).T
    return Schedule(system.astype(int), time, replaces.astype(bool))


def _actions_of(actions: NextActions, system: int) -> Iterator[tuple[bool, float]]:
    """Give, for each action in turn, whether it is a replacement, and the time to the next."""
    stops, interval = actions.stops[system], actions.interval[system]
    while True:
        yield from itertools.repeat((False, interval), int(min(stops - 1, _MOST_ACTIONS + 2)))
        stops, interval = actions.successor.cycles[system], actions.successor.interval[system]
        yield True, interval


def failures_under(
    planned: Schedule,
    cost_model: CostModel,
    edges: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Give the fleet's failures by draw and period, and the share of futures that ran away."""
    ensemble, counts, ran_away = cost_model.ensemble, [], []
    assert ensemble.history is not None
    events = events_of(ensemble.history)
    size, horizon, retired = events.systems, edges[-1], events.retired
    system = np.append(planned.system, np.arange(size))
    order = np.argsort(system, kind="stable")
    action = np.where(planned.replaces, NO_ACTION, cost_model.pm_code or NO_ACTION)
    stop, action, replaces = (
        np.append(x, np.full(size, last))[order]
        for x, last in ((planned.time, horizon), (action, NO_ACTION), (planned.replaces, False))
    )
    table = EventTable.of_plan(system[order], stop, ~retired[system[order]], action)
    design = Design(table, np.full(size, np.inf))
    for member, count in ensemble.allot(draws):
        for state in futures.fleets_today(member, count, rng):
            copies = len(state) // size
            plan = _Replacing(design.repeated(copies), np.tile(replaces, copies), rng)
            limit = futures.failure_limit(ensemble, horizon)
            run = Simulation(state, plan, Noise(rng), limit, most_events=math.inf)
            own = np.zeros((copies, len(edges) - 1))
            for step in run:
                failed = step.units[step.failed]
                np.add.at(own, (failed // size, np.searchsorted(edges[1:-1], run.time[failed])), 1)
            counts.append(own)
            ran_away.append(run.ran_away.reshape(copies, size).any(axis=1))
    return np.vstack(counts)[ensemble.interleaving(draws)], float(np.concatenate(ran_away).mean())


class _Replacing(Timetable):
    """A timetable of which some rows bring in a new system, with the old one's covariates."""

    def __init__(self, design: Design, replaces: np.ndarray, rng: np.random.Generator) -> None:
        super().__init__(design)
        self._replaces, self._rng = replaces, rng

    def advance(self, run: Simulation, step: Step) -> np.ndarray:
        if len(units := step.units[step.stopped & self._replaces[self.row[step.units]]]):
            run.state.renew(units, self._rng)
        return super().advance(run, step)
