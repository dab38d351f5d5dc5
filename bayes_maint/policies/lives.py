"""One model's new systems, run under many practices for a bounded life.

A practice that replaces is priced over whole lives, by the renewal-reward theorem. One that never
does is followed to a horizon, so no figure is ever infinite.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_maint.arrays import Array
from bayes_maint.forecasting.member import Member
from bayes_maint.history.event_table import NO_ACTION, ROUNDING
from bayes_maint.model.process import FRAILTY_SHAPE
from bayes_maint.policies.options import Runs
from bayes_maint.policies.paths import Paths
from bayes_maint.policies.present import LIFE, Present
from bayes_maint.simulation.forward import Simulation, Step, runaway_limit
from bayes_maint.simulation.monitor import Monitor
from bayes_maint.simulation.routine import REGULAR, REPLACEMENT, Clocks, Routine
from bayes_maint.simulation.state import SystemState

# The totals of a life, all discounted. Each of `Present.actions` follows.
_TIME, _FAILURES, _COMPENSATOR, _WORK = range(4)
_MOST_FAILURES = 1e30  # The loss is bounded long before this, and no product of it overflows.
_FEWEST_CYCLES = 3  # In a horizon, for a PM's cycles to be worth completing.
_MOST_GENERATIONS = 8  # Of short lives in one path; more would take longer than a long life does.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread a system's intervals evenly over their range.
_ALIKE = 100 * ROUNDING  # Lives as close as this are one stop.
_STEEPEST_CONTROL = 2.0  # A failure brings on at most about one more, unless they run away.


class Rates(NamedTuple):
    """For each unit of time, by option and draw: the failures, and each kind of planned `work`.

    `ran_away` is, by draw, the share of the first run's lives that were cut off.
    """

    failures: np.ndarray
    work: np.ndarray
    ran_away: np.ndarray


def is_exact(member: Member, present: Present, runs: Runs | None = None) -> bool:
    """Tell whether one life at a draw gives its mean; by default, under the present practice."""
    process = member.process
    routine = _in_use(present, runs)
    is_irregular = any(task.spacing != REGULAR for task in routine.tasks)
    differs = process.latent_actions or process.poolings or process.readings
    return not (_draws_failures(member, routine) or differs or is_irregular or _paces(present))


def rates_under(
    member: Member,
    present: Present,
    runs: Runs,
    draws: int,
    repeats: int,
    seed: list[int],
    estimate: SystemState | None = None,
) -> Rates:
    """Run so many lives at each draw. A limit on the virtual age goes by the system `estimate`."""
    routine = _in_use(present, runs)
    rng = np.random.default_rng(seed)
    at_draws = member.draws(draws, rng)
    repeats = 1 if is_exact(member, present, runs) else repeats
    new = member.new_systems(at_draws.thinned(draws * repeats), None)
    draw_failures = _draws_failures(member, routine)
    if draw_failures and member.process.frailty:
        new.scale(_spread_frailty(new, repeats))
    paths = Paths(new, repeats, False, rng)
    count = len(runs.settings) * paths.count
    monitor = Monitor(estimate, count) if estimate and routine.needs_monitor else None
    plan = _Lives(present, runs, paths, monitor, draw_failures, rng)
    limit = runaway_limit(present.horizon / present.mean_gap)
    state = new.select(np.arange(count) % paths.count)
    run = Simulation(state, plan, paths, limit, draw_failures=draw_failures, most_events=math.inf)
    ran_away = run.finish().ran_away[: paths.count].reshape(draws, repeats).mean(axis=1)
    totals = plan.by_option().reshape(-1, len(runs.settings) * runs.columns, draws, repeats)
    time = totals[_TIME].mean(axis=-1)
    failures = _with_control(totals) if draw_failures else totals[_COMPENSATOR].mean(axis=-1)
    return Rates(failures / time, totals[_WORK:].mean(axis=-1) / time, ran_away)


class _Lives:
    """The `Plan` of some runs. A unit is one path of one run."""

    def __init__(
        self,
        present: Present,
        runs: Runs,
        paths: Paths,
        monitor: Monitor | None,
        draw_failures: bool,
        rng: np.random.Generator,
    ) -> None:
        self._present = present
        self._runs = runs
        self._paths = paths
        self._draw_failures = draw_failures
        self._basis = present.basis
        self._run = np.arange(len(runs.settings)).repeat(paths.count)
        count = len(self._run)
        self._clocks = _clocks(present, runs, paths, monitor, rng)
        # One run stops at each of its lives, in rising order, and notes the totals.
        lives = np.full((len(runs.settings), 1), np.inf) if runs.lives is None else runs.lives
        lives = np.where(lives < (self._basis.horizon or np.inf), lives, np.inf)
        self._ages = np.full((len(lives), lives.shape[1] + 1), np.inf)
        self._place = np.zeros(lives.shape, int)
        for index, own in enumerate(lives):
            ages = np.sort(own)
            ages = ages[np.append(True, ages[1:] > ages[:-1] * (1 + _ALIKE))]
            self._ages[index, : len(ages)] = ages
            self._place[index] = np.searchsorted(ages, own, "right") - 1
        self._last_place = self._place.max(axis=1)
        self._anchor, ends = self._ends(lives)
        self._end = ends[self._run]
        self._next_age, self._generation = np.zeros((2, count), int)
        self._totals = np.zeros((_WORK + len(present.actions), count))
        self._at_anchor = np.zeros(self._totals.shape)
        self._anchor_time, self._onward_rate = np.zeros((2, count))
        self._record = np.zeros((len(self._totals), self._ages.shape[1], count))

    def next_stop(self, run: Simulation, units: np.ndarray) -> tuple[Array, Array, Array]:
        due, action = self._clocks.next(units, run.time[units])
        age = self._ages[self._run[units], self._next_age[units]]
        stop = np.minimum(np.minimum(due, age), self._end[units])
        self._at_age = age <= stop * (1 + ROUNDING)
        self._before = run.cumulative_intensity[units]
        return stop, True, np.where(due <= stop * (1 + ROUNDING), action, NO_ACTION)

    def advance(self, run: Simulation, step: Step) -> np.ndarray:
        units = step.units
        time = run.time[step.units]
        self._add_failures(run, step, time)
        if len(own := units[self._at_age & step.stopped]):
            self._record[:, self._next_age[own], own] = self._totals[:, own]
            self._record[-1, self._next_age[own], own] = self._basis.discount(run.time[own])
            self._next_age[own] += 1
        for index, action in enumerate(self._present.actions):
            own = units[step.action == action]
            self._totals[_WORK + index, own] += self._basis.discount(run.time[own])
        self._clocks.follow(units, time, step.length, step.action)
        at_end = time >= self._end[units] * (1 - ROUNDING)
        if self._runs.lives is None:
            return ~self._ends_generations(run, step, time, at_end)
        return ~self._ends_life(step, time, at_end)

    def by_option(self) -> np.ndarray:
        """Give the totals by run, column and path."""
        record = self._record.reshape(*self._record.shape[:2], len(self._place), -1)
        found = record[:, self._place, np.arange(len(self._place))[:, None]]
        if horizon := self._basis.horizon:
            # The last system before a planning horizon is not replaced.
            spared = self._basis.discount(horizon) / self._basis.annuity(horizon)
            found[-1] = np.maximum(found[-1] - spared * found[_TIME], 0.0)
        return found

    def _ends(self, lives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give, by run, the PM whose cycle is completed at the horizon, and the latest end."""
        present = self._present
        settings = self._runs.settings
        anchor = np.full(len(lives), -1)
        longest = np.zeros(len(lives))
        for entry in present.intervals if self._runs.lives is not None else ():
            interval = settings[:, [entry, present.limit_of(entry)]].min(axis=1)
            is_longer = (longest < interval) & (interval <= present.horizon / _FEWEST_CYCLES)
            anchor[is_longer], longest[is_longer] = entry, interval[is_longer]
        endless = present.horizon * np.where(anchor < 0, 1, 1 + 1 / _FEWEST_CYCLES)
        if self._runs.lives is None:
            return anchor, np.maximum(endless, np.nan_to_num(settings[:, LIFE], posinf=0.0))
        return anchor, np.where(np.isinf(lives).any(axis=1), endless, lives.max(axis=1))

    def _add_failures(self, run: Simulation, step: Step, time: np.ndarray) -> None:
        units = step.units
        totals = self._totals
        totals[_TIME, units] = self._basis.annuity(time)
        discount = self._basis.discount(time - step.length / 2)
        gained = np.fmin(run.cumulative_intensity[units] - self._before, _MOST_FAILURES)
        if not self._draw_failures:
            totals[_COMPENSATOR, units] += gained * discount
            return
        # Failures that have run away are taken to go on at their mean rate so far.
        onward = self._onward_rate[units] * step.length
        totals[_COMPENSATOR, units] += (gained + onward) * discount
        totals[_FAILURES, units] += (step.failed + onward) * discount
        lost = units[step.failed & run.ran_away[units]]
        self._onward_rate[lost] = run.failures[lost] / np.maximum(run.time[lost], ROUNDING)

    def _ends_life(self, step: Step, time: np.ndarray, at_end: np.ndarray) -> np.ndarray:
        """End a life that is never replaced at the horizon, with a share of the cycle under way.

        Otherwise an interval would seem better or worse by where its last PM happens to fall.
        """
        units = step.units
        horizon = self._present.horizon
        anchor = self._anchor[self._run[units]]
        closes = np.full(len(units), False)
        for entry in self._present.intervals:
            closes |= (anchor == entry) & self._clocks.restarts(entry, step.action)
        is_endless = np.isinf(self._ages[self._run[units], self._next_age[units]])
        is_endless &= self._next_age[units] <= self._last_place[self._run[units]]
        done = at_end | (closes & is_endless & (time >= horizon * (1 - ROUNDING)))
        if len(own := units[done & is_endless]):
            since = self._anchor_time[own]
            before = self._at_anchor[:, own]
            share = (horizon - since) / (time[done & is_endless] - since)
            found = before + share * (self._totals[:, own] - before)
            self._record[:, self._next_age[own], own] = found
        closes &= time < horizon
        self._anchor_time[units[closes]] = time[closes]
        self._at_anchor[:, units[closes]] = self._totals[:, units[closes]]
        return done

    def _ends_generations(
        self, run: Simulation, step: Step, time: np.ndarray, at_end: np.ndarray
    ) -> np.ndarray:
        """Bring in new systems, and end at a replacement so that only whole lives count."""
        units = step.units
        replaced = step.action == REPLACEMENT
        self._generation[units] += replaced
        is_enough = time >= self._present.horizon / 2
        is_enough |= self._generation[units] >= _MOST_GENERATIONS
        done = at_end | (replaced & is_enough)
        self._record[:, 0, units[done]] = self._totals[:, units[done]]
        if len(new := units[replaced & ~done]):
            run.state.fields[:, new] = self._paths.successors(new, self._generation[new])
        return done


def _in_use(present: Present, runs: Runs | None) -> Routine:
    """Give a routine that has every task that some run has."""
    if runs is None:
        return present.routine
    return present.routine.with_settings(runs.settings.min(axis=0))


def _draws_failures(member: Member, routine: Routine) -> bool:
    process = member.process
    return routine.heeds_failures or process.reduces_intensity or not process.repairs_minimally


def _paces(present: Present) -> dict[int, np.ndarray]:
    """Give, by entry and where they differ, the paces of the systems that have a PM."""
    found = {}
    for entry in present.intervals:
        pace = present.practice.pace.get(present.routine.tasks[entry].action, np.ones(1))
        if np.ptp(pace := pace[np.isfinite(pace)]):
            found[entry] = np.sort(pace)
    return found


def _clocks(
    present: Present, runs: Runs, paths: Paths, monitor: Monitor | None, rng: np.random.Generator
) -> Clocks:
    """Set the clocks, so that the lives at a draw cover the range of intervals evenly."""
    draw, repeat = np.divmod(np.arange(paths.count), paths.repeats)
    phase = rng.random(draw[-1] + 1)[draw] + repeat / paths.repeats

    def chance(task: int, units: np.ndarray, uses: np.ndarray) -> np.ndarray:
        return (phase[units % paths.count] + (uses + 2**0.5 * task) * _GOLDEN) % 1

    settings = runs.settings.T.repeat(paths.count, axis=1)
    if runs.lives is not None:
        settings[LIFE] = np.inf
    on_time = np.full(settings.shape, False)
    for entry in present.intervals:
        if present.is_sporadic(entry):
            on_time[entry] = settings[entry] != present.settings[entry]
    for entry, pace in _paces(present).items():
        place = chance(-entry, np.arange(settings.shape[1]), np.zeros(1)) * len(pace)
        settings[entry] *= np.where(on_time[entry], 1.0, pace[place.astype(int)])
    return Clocks(present.routine, settings, chance, monitor, on_time=on_time)


def _spread_frailty(new: SystemState, repeats: int) -> np.ndarray:
    """Give the lives at a draw the mean frailties of equally likely classes, which average 1."""
    shape = new.values(slice(None))[FRAILTY_SHAPE]
    repeat = np.arange(len(new)) % repeats
    low, high = (special.gammaincinv(shape, x / repeats) for x in (repeat, repeat + 1))
    return repeats * (special.gammainc(shape + 1, high) - special.gammainc(shape + 1, low))


@np.errstate(all="ignore")
def _with_control(totals: np.ndarray) -> np.ndarray:
    """Give the mean failures by option and draw; count less compensator is a control variate."""
    failures = totals[_FAILURES]
    time = totals[_TIME]
    control = failures - totals[_COMPENSATOR]
    mean = failures.mean(axis=-1, keepdims=True)
    residual = failures - mean * time / time.mean(axis=-1, keepdims=True)
    centred = control - control.mean(axis=-1, keepdims=True)
    # A count's variance grows with its mean, and a few costly draws must not set the slope.
    weight = 1 / (1 + mean) ** 2
    slope = (weight * residual * centred).sum(axis=(1, 2)) / (weight * centred**2).sum(axis=(1, 2))
    slope = np.where(failures.any(axis=(1, 2)), np.nan_to_num(slope, nan=1.0), 1.0)
    found = mean[..., 0] - np.clip(slope, 0, _STEEPEST_CONTROL)[:, None] * control.mean(axis=-1)
    return np.maximum(found, 0.0)
