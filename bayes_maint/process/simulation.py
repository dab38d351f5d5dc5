"""Drawing failures for many systems at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_maint.history.ties import ROUNDING
from bayes_maint.history.timeline import CORRECTIVE, run_starts
from bayes_maint.process.arrays import Values
from bayes_maint.process.design import Design
from bayes_maint.process.process import Process
from bayes_maint.process.state import Fleet

MOST_STEPS = 200_000
MOST_EVENTS = 5_000_000
_MOST_STALLS = 20


@dataclass(frozen=True)
class Outcome:
    """The failures and periodic PMs that were drawn, by system and time, and what went wrong.

    Attributes
    ----------
    system, time, action : ndarray
        The events.
    exploded : ndarray of bool
        For each system, whether its failures came too fast for the clock to advance.
    unfinished : ndarray of bool
        Whether it would never fail again, or was still running when the events ran out.
    """

    system: np.ndarray
    time: np.ndarray
    action: np.ndarray
    exploded: np.ndarray
    unfinished: np.ndarray


@np.errstate(all="ignore")
def draw_events(
    process: Process, values: Values, design: Design, rng: np.random.Generator
) -> Outcome:
    """Run every system of a design from new. Values are scalars, or have one for each system."""
    plan, count = design.plan, design.systems
    fleet = Fleet(process, values, count, MOST_STEPS)
    row = np.flatnonzero(run_starts(plan.system))
    last_row = np.append(row[1:], len(plan.system)) - 1
    periodic = np.array([*design.periods, CORRECTIVE])
    periods = np.array([*design.periods.values(), np.inf])
    cycle = np.ones((count, len(periods)))
    place_of = process.action_of(np.arange(-1, max(periodic.max(), plan.action.max()) + 1))

    now, failures, stalls = np.zeros(count), np.zeros(count), np.zeros(count)
    unfinished = np.zeros(count, bool)
    units, total = np.arange(count), 0
    drawn: list[tuple[np.ndarray, ...]] = []
    while len(units) and len(drawn) < MOST_STEPS and total < MOST_EVENTS:
        due = cycle[units] * periods
        kind = np.argmax(due <= due.min(axis=1, keepdims=True) * (1 + ROUNDING), axis=1)
        recurs_at, planned_at = due[np.arange(len(units)), kind], plan.time[row[units]]
        recurs = recurs_at * (1 + ROUNDING) < planned_at
        next_at = np.maximum(np.where(recurs, recurs_at, planned_at), now[units])

        # The exponential has no memory, so a fresh one may be drawn after every event.
        wait = fleet.time_to_spend(units, rng.standard_exponential(len(units)))
        fails_at = now[units] + np.where(np.isnan(wait), 0.0, wait)
        fails = plan.watched[row[units]] & (fails_at < next_at)
        time = np.where(fails, fails_at, next_at)
        action = np.where(
            fails, CORRECTIVE, np.where(recurs, periodic[kind], plan.action[row[units]])
        )

        new = fails | recurs
        drawn.append((units[new], time[new], action[new]))
        total += int(new.sum())
        stalls[units] = (stalls[units] + 1) * (fails & (time - now[units] <= ROUNDING * time))
        fleet.run(units, time - now[units])
        for place in np.unique(place_of[action + 1]):
            if place >= 0:
                fleet.repair(units[place_of[action + 1] == place], place)
        now[units] = time
        failures[units] += fails
        cycle[units, kind] += recurs & ~fails
        row[units] += ~new
        unfinished[units] = np.isinf(time)
        goes_on = (row[units] <= last_row[units]) & (failures[units] < design.most_failures[units])
        units = units[goes_on & (stalls[units] < _MOST_STALLS)]

    unfinished[units] = True
    system, time, action = map(np.concatenate, zip(*drawn, strict=True))
    order = np.argsort(system, kind="stable")
    return Outcome(system[order], time[order], action[order], stalls >= _MOST_STALLS, unfinished)
