"""Drawing failures for many systems at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_maint.arrays import Values, run_starts
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.ties import ROUNDING
from bayes_maint.model.process import Process
from bayes_maint.simulation.design import Design, Schedule
from bayes_maint.simulation.state import SystemState

MOST_STEPS = 200_000
MOST_EVENTS = 5_000_000
_MOST_STALLS = 20
_MOST_HOPELESS = 100
_HOPELESS_WAIT = 1e4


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
def new_fleet(
    process: Process,
    values: Values,
    systems: int,
    copies: int,
    rng: np.random.Generator,
    frailty: np.ndarray | None = None,
) -> SystemState:
    """Make copies of a new fleet. Values are scalars, or have one for each copy."""
    own = {name: np.repeat(x, systems) if np.ndim(x) else x for name, x in values.items()}
    log_ratio = process.log_rate_ratio(own, np.tile(np.arange(systems), copies))
    if frailty is not None:
        log_ratio = np.log(frailty) + (0.0 if log_ratio is None else log_ratio)
    fleet = SystemState.new(process, own, (systems * copies,), log_ratio)
    if frailty is None:
        fleet.draw_frailty(0, rng)
    return fleet


@np.errstate(all="ignore")
def draw_events(
    fleet: SystemState,
    design: Design,
    rng: np.random.Generator,
    known: Values | None = None,
    most_events: float = MOST_EVENTS,
) -> Outcome:
    """Run every system of a design on from the fleet's state, with the clock at 0.

    `known` holds random factors by system and use, ending in NaN for those still to be drawn.
    """
    plan, count, process = design.plan, design.systems, fleet.process
    row = np.flatnonzero(run_starts(plan.system))
    last_row = np.append(row[1:], len(plan.system)) - 1
    recurring = _Recurring(design)
    index_of = process.action_of(np.arange(-1, max(recurring.actions.max(), plan.action.max()) + 1))

    now, failures, stalls, hopeless = np.zeros((4, count))
    uses, unfinished = np.zeros((len(process.actions), count), int), np.zeros(count, bool)
    units, total = np.arange(count), 0
    drawn: list[tuple[np.ndarray, ...]] = []
    while len(units) and len(drawn) < MOST_STEPS and total < most_events:
        (kind, recurs_at), planned_at = recurring.next(units), plan.stop[row[units]]
        recurs = recurs_at * (1 + ROUNDING) < planned_at
        next_at = np.maximum(np.where(recurs, recurs_at, planned_at), now[units])

        # The exponential has no memory, so a fresh one may be drawn after every event.
        wait = fleet.time_to_spend(units, rng.standard_exponential(len(units)))
        fails_at = now[units] + np.where(np.isnan(wait), 0.0, wait)
        fails = plan.at_risk[row[units]] & (fails_at < next_at)
        time = np.where(fails, fails_at, next_at)
        scheduled = np.where(recurs, recurring.actions[kind], plan.action[row[units]])
        action = np.where(fails, CORRECTIVE, scheduled)

        new = fails | recurs
        drawn.append((units[new], time[new], action[new]))
        total += int(new.sum())
        stalls[units] = (stalls[units] + 1) * (fails & (time - now[units] <= ROUNDING * time))
        # PMs that keep lowering the intensity would go on for ever, waiting for a failure.
        waits_long = np.isinf(planned_at) & (wait > _HOPELESS_WAIT * time)
        hopeless[units] = (hopeless[units] + 1) * waits_long
        fleet.run(units, time - now[units])
        for index in range(len(process.actions)):
            if len(own := units[index_of[action + 1] == index]):
                use = uses[index, own]
                given = {
                    n: x[own, np.minimum(use, x.shape[1] - 1)] for n, x in (known or {}).items()
                }
                fleet.repair(own, index, rng, given)
                uses[index, own] += 1
        now[units] = time
        failures[units] += fails
        recurring.cycles[units, kind] += recurs & ~fails
        row[units] += ~new
        unfinished[units] = np.isinf(time) | (hopeless[units] >= _MOST_HOPELESS)
        goes_on = (row[units] <= last_row[units]) & (failures[units] < design.most_failures[units])
        units = units[goes_on & ~unfinished[units] & (stalls[units] < _MOST_STALLS)]

    unfinished[units] = True
    system, time, action = map(np.concatenate, zip(*drawn, strict=True))
    order = np.argsort(system, kind="stable")
    return Outcome(system[order], time[order], action[order], stalls >= _MOST_STALLS, unfinished)


class _Recurring:
    """When each system's periodic actions are next due."""

    def __init__(self, design: Design) -> None:
        # The last column is never due, so that there always is one.
        schedules = [*design.schedules.values(), Schedule(np.inf, np.inf)]
        self.actions = np.array([*design.schedules, CORRECTIVE])
        self._first, self._period = (
            np.column_stack([np.broadcast_to(x, design.systems) for x in column])
            for column in zip(*schedules, strict=True)
        )
        self.cycles = np.zeros(self._first.shape)

    def next(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the column of each system's next action, and its time; of a tie, the first."""
        due = self._first[units] + np.nan_to_num(self.cycles[units] * self._period[units])
        kind = np.argmax(due <= due.min(axis=1, keepdims=True) * (1 + ROUNDING), axis=1)
        return kind, due[np.arange(len(units)), kind]
