"""Laying a fleet's actions out over periods within a budget, and simulating what follows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_maint.arrays import Array, index_in_run, run_starts
from bayes_maint.errors import BayesMaintError
from bayes_maint.forecasting import futures
from bayes_maint.history.event_table import CORRECTIVE, NO_ACTION, ROUNDING, EventTable
from bayes_maint.policies.instructions import Instructions
from bayes_maint.policies.present import LIFE, USUAL_HORIZON
from bayes_maint.simulation.design import Design
from bayes_maint.simulation.forward import Noise, Simulation, Step
from bayes_maint.simulation.routine import FAILURE_COUNT, REPLACEMENT, Clocks, by_chance
from bayes_maint.simulation.timetable import Timetable

_MOST_ACTIONS = 2_000_000  # More likely come from a wrong unit, and would take minutes.
_EVENTS = 2_000_000  # Of all futures together: about two seconds.
_DELAY_DRAWS = 400  # A cost of delay only ranks the systems, so two digits are enough.
_ON_TIME = 1e-9  # An action that is later by less than this share is late only by rounding.


class Schedule(NamedTuple):
    """The actions within a horizon if nothing fails, in order of system and time."""

    system: np.ndarray
    time: np.ndarray


class Outcomes(NamedTuple):
    """The fleet's counts and planned cost by future and period, and the share that ran away."""

    failures: np.ndarray
    pms: np.ndarray
    replacements: np.ndarray
    planned_cost: np.ndarray
    ran_away: float


def first_actions(instructions: Instructions) -> tuple[np.ndarray, np.ndarray]:
    """Give the time and the action of each system's next task if nothing fails."""
    size = instructions.events.systems
    return instructions.clocks().next(np.arange(size), np.zeros(size))


def schedule(instructions: Instructions, edges: np.ndarray, budgets: np.ndarray) -> Schedule:
    """Do each action when it is due, or else in the first period whose budget allows.

    Those go first whose delay costs most for each unit of their price, and then those of the
    systems that have waited longest.
    """
    clocks = instructions.clocks()
    everyone = np.arange(instructions.events.systems)
    due, action = first_actions(instructions)
    losses = delay_costs(instructions, np.maximum(due[:, None], edges), action)
    now = np.zeros(len(everyone))
    last = np.full(len(everyone), -np.inf)
    done = [(everyone[:0], now[:0])]
    for start, end, budget, loss in zip(edges, edges[1:], budgets, losses.T, strict=False):
        idle = start - now
        now[:] = start
        clocks.follow(everyone, now, idle, np.full(len(now), NO_ACTION))
        waiting = everyone
        while len(waiting):
            due, action = clocks.next(waiting, now[waiting])
            price = instructions.price_of(action)
            # Only a system's first action can be overdue from the start.
            urgency = loss[waiting] * np.isinf(last[waiting]) / np.maximum(price, ROUNDING)
            order = np.lexsort((last[waiting], -urgency))
            taken = _within(budget, order[due[order] * (1 + ROUNDING) < end], price)
            budget -= price[taken].sum()
            waiting = waiting[taken]
            due = due[taken]
            _follow(instructions, clocks, waiting, due, due - now[waiting], action[taken])
            now[waiting] = last[waiting] = due
            done.append((waiting, due))
    system, time = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(system, kind="stable")
    return Schedule(system[order], time[order])


def delay_costs(instructions: Instructions, times: np.ndarray, action: np.ndarray) -> np.ndarray:
    """Give what it costs to put each system's action off from each of its times to the next.

    That is the cost of the failures meanwhile, less what so much time costs under the routine.
    """
    ensemble = instructions.ensemble
    size = instructions.events.systems
    # So far ahead there is no figure to trust, and no delay to decide on.
    matters = times[:, :1] < USUAL_HORIZON * max(ensemble.horizon, ensemble.mean_gap)
    times = np.where(matters, times, 0.0)
    if not matters.any():
        return np.diff(times)
    system = np.arange(size).repeat(times.shape[1])
    plan = EventTable.of_plan(system, times.ravel(), system >= 0, np.full(len(system), NO_ACTION))
    limit = futures.failure_limit(ensemble, times.max())
    draws = affordable_draws(_DELAY_DRAWS, size, len(plan) + times[:, -1].sum() / ensemble.mean_gap)
    rng = np.random.default_rng([instructions.seed, 0, 3])
    total = np.zeros(len(plan))
    for member, count in ensemble.allot(draws):
        for state in futures.fleets_today(member, count, rng):
            timetable = Timetable(Design(plan, np.full(size, np.inf)).repeated(len(state) // size))
            drawn = not member.process.repairs_minimally
            run = Simulation(
                state.held(),
                timetable,
                Noise(rng),
                limit,
                draw_failures=drawn,
                most_events=math.inf,
            )
            for step in run:
                units = step.units[step.stopped]
                expected = np.fmin(run.cumulative_intensity[units], limit)
                total += np.bincount(timetable.row[units] % len(plan), expected, len(plan))
    repairs = instructions.repair * np.diff(total.reshape(times.shape) / draws)
    return np.maximum(repairs - instructions.cost_rates(action)[:, None] * np.diff(times), 0.0)


def outcomes(
    instructions: Instructions, planned: Schedule | None, edges: np.ndarray, draws: int
) -> Outcomes:
    """Follow the instructions in many futures, with no action before its place in `planned`."""
    ensemble = instructions.ensemble
    size = instructions.events.systems
    horizon = edges[-1]
    rng = np.random.default_rng([instructions.seed, len(edges), 0, 1])
    limit = futures.failure_limit(ensemble, horizon)
    found = []
    ran_away = []
    for member, count in ensemble.allot(draws):
        for state in futures.fleets_today(member, count, rng):
            copies = len(state) // size
            plan = _Carrying(instructions, copies, planned, horizon, rng)
            run = Simulation(state, plan, Noise(rng), limit, most_events=math.inf)
            own = np.zeros((4, copies * (len(edges) - 1)))
            for step in run:
                period = np.searchsorted(
                    edges[1:-1], run.time[step.units] * (1 + ROUNDING), "right"
                )
                cell = step.units // size * (len(edges) - 1) + period
                action = step.action
                parts = step.failed, action > CORRECTIVE, action == REPLACEMENT
                for total, part in zip(own, (*parts, instructions.price_of(action)), strict=True):
                    total += np.bincount(cell, part, len(total))
            found.append(own.reshape(4, copies, -1))
            ran_away.append(run.ran_away.reshape(copies, size).any(axis=1))
    failures, pms, replacements, cost = np.hstack(found)[:, ensemble.interleaving(draws)]
    return Outcomes(failures, pms, replacements, cost, float(np.concatenate(ran_away).mean()))


def usual_events(instructions: Instructions, horizon: float) -> float:
    """Estimate the fleet's failures and actions within a horizon, and refuse too many."""
    routine = instructions.routine
    size = instructions.events.systems
    timed = [task.setting for task in routine.tasks if not task.trigger.heeds_failures]
    futures.require_few_events(np.array(timed), horizon)
    each = sum(horizon / x for x in timed)
    if size * each > _MOST_ACTIONS:
        raise BayesMaintError(
            f"That is over {_MOST_ACTIONS:,} actions. Check the horizon's time unit."
        )
    return size * (1 + each + horizon / instructions.ensemble.mean_gap)


def affordable_draws(draws: int, systems: int, events: float) -> int:
    """Limit the futures of a fleet that has so many events in each."""
    return futures.fleet_draws(
        min(draws, max(futures.FEWEST_DRAWS, int(_EVENTS / events))), systems
    )


def _within(budget: float, order: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Take actions in this order, and pass over those for which the budget has no room left."""
    taken = []
    for index in order.tolist():
        if price[index] <= budget + ROUNDING * price[index]:
            budget -= price[index]
            taken.append(index)
    return np.array(taken, int)


def _follow(
    instructions: Instructions,
    clocks: Clocks,
    units: np.ndarray,
    time: np.ndarray,
    length: np.ndarray,
    action: np.ndarray,
) -> None:
    """Advance the clocks, and give each new system its own life."""
    new = units[action == REPLACEMENT]
    clocks.settings[LIFE, new] = instructions.lives.successors[new % instructions.events.systems]
    clocks.follow(units, time, length, action)


class _Carrying:
    """The `Plan` that follows instructions in copies of the fleet.

    A failure can only put planned work off. So if each system's k-th action waits for its k-th
    place in the schedule, no future spends its budget sooner than that does.
    """

    def __init__(
        self,
        instructions: Instructions,
        copies: int,
        planned: Schedule | None,
        horizon: float,
        rng: np.random.Generator,
    ) -> None:
        self._instructions = instructions
        self._horizon = horizon
        self._rng = rng
        self._clocks = instructions.clocks(copies, by_chance(rng))
        size = instructions.events.systems
        self._system = np.tile(np.arange(size), copies)
        self._done = np.zeros(size * copies, int)
        tasks = instructions.routine.tasks
        self._most_failures = min(
            (x.setting for x in tasks if x.trigger is FAILURE_COUNT), default=math.inf
        )
        self._places = None
        if planned:
            rank = index_in_run(run_starts(planned.system))
            self._places = np.full((size, rank.max(initial=0) + 2), np.inf)
            self._places[planned.system, rank] = planned.time

    def next_stop(self, run: Simulation, units: np.ndarray) -> tuple[Array, Array, Array]:
        due, action = self._clocks.next(units, run.time[units])
        # A replacement that a failure brings on is no planned work.
        is_forced = self._clocks.failures[units] >= self._most_failures
        is_forced &= run.failures[units] > 0
        self._is_planned = ~(is_forced | np.isin(action, list(self._instructions.unplanned)))
        if self._places is not None:
            place = self._places[self._system[units], self._done[units]]
            waits = self._is_planned & (place > due * (1 + _ON_TIME))
            due = np.where(waits, place, due)
            action = np.where(waits, NO_ACTION, action)
        self._goes_on = due * (1 + ROUNDING) < self._horizon
        in_service = ~self._instructions.events.retired[self._system[units]]
        due = np.where(self._goes_on, due, self._horizon)
        return due, in_service, np.where(self._goes_on, action, NO_ACTION)

    def advance(self, run: Simulation, step: Step) -> np.ndarray:
        units = step.units
        self._done[units] += self._is_planned & step.stopped & (step.action != NO_ACTION)
        _follow(self._instructions, self._clocks, units, run.time[units], step.length, step.action)
        if len(new := units[step.action == REPLACEMENT]):
            run.state.renew(new, self._rng)
        return self._goes_on | ~step.stopped
