"""Replicated histories that keep the design of the data."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_maint.errors import FitError
from bayes_maint.history.event_table import CORRECTIVE, EventTable
from bayes_maint.history.table import History, events_of
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import Process
from bayes_maint.notices import Notice
from bayes_maint.simulation.design import Design, Schedule, pm_intervals
from bayes_maint.simulation.forward import AsRecorded, Simulation, runaway_limit
from bayes_maint.simulation.state import SystemState
from bayes_maint.simulation.timetable import Timetable

_ROWS_A_BLOCK = 20_000  # Refitted together: enough to hide Python's cost, and still in the cache.
_ROWS_A_BATCH = 1_000_000  # Simulated together: about 200 MB.
# A schedule is kept if this share of its PMs are within this share of the period: real ones slip.
_REGULAR_SHARE, _SLACK = 0.8, 0.1


@dataclass(frozen=True)
class Block:
    """Copies of a fleet, end to end, with their numbers among all that were asked for."""

    events: EventTable
    numbers: np.ndarray


@dataclass(frozen=True)
class Protocol:
    """How a history was collected.

    Attributes
    ----------
    design : Design
    most_failures : float
        The greatest count of any system.
    censoring : tuple of ndarray, or None
        Where observation ends at a failure or else at a time: the times that were seen, their
        Kaplan-Meier survival, and its value at the end of each system that stopped by failing.
    assumed : tuple of AssumptionWarning
    """

    design: Design
    most_failures: float
    censoring: tuple[np.ndarray, np.ndarray, np.ndarray] | None
    assumed: tuple[Notice, ...]

    @classmethod
    def of(cls, history: History, pm_interval: float | Mapping[str, float] | None) -> Protocol:
        """Read the protocol from a history, and from the PM schedule if one is given."""
        events = events_of(history)
        design = Design.of(events)
        end = events.exit_age
        failures = np.bincount(events.system, events.failure)
        open_ended = np.isfinite(design.most_failures)
        censoring = None
        censored = ~open_ended & (events.last_at_risk >= 0)
        most = failures.max()
        if censored.any() and open_ended.any() and ((failures == most) == open_ended).all():
            censoring = _censoring(end[censored], end[open_ended])
            limits = np.full(design.systems, most)
        else:
            limits = design.most_failures

        given = pm_intervals(pm_interval, history.pm_types)
        schedules = {}
        assumed = []
        for code, name in enumerate(history.pm_types if open_ended.any() else (), CORRECTIVE + 1):
            last = events.last_time_of(code)
            period = given[code] if code in given else _period(events, code, end - last)
            if period is None:
                assumed.append(
                    Notice(
                        "pm_in_replicates",
                        f"The PMs ({name}) follow no period, so a replicate that outlives a system "
                        "whose record ends at a failure gets no more of them. If they have a "
                        "schedule, give pm_interval.",
                        pm_type=name,
                    )
                )
                continue
            first = np.where(open_ended, np.maximum(last + period, end), np.inf)
            schedules[code] = Schedule(first, period)
        return cls(Design(design.plan, limits, schedules), most, censoring, tuple(assumed))

    def replicate(
        self, process: Process, draws: Draws, rng: np.random.Generator, weight: float
    ) -> Iterator[Block]:
        """Draw a copy at each draw, less those that run away or never end.

        `weight` is the likelihood's cost for each row, by which the blocks are sized.
        """
        size = self.design.systems
        copies = draws.count
        design = self.design.repeated(copies)
        if self.censoring:
            times, survival, reached = self.censoring
            drawn = np.tile(reached, copies) * rng.random(copies * len(reached))
            time = design.plan.stop.copy()
            time[np.isinf(time)] = np.append(times, np.inf)[np.searchsorted(-survival, -drawn)]
            design = dataclasses.replace(design, plan=dataclasses.replace(design.plan, stop=time))
        state = SystemState.new_fleets(process, draws, size)
        timetable = Timetable(design)
        state.draw_frailty(0, rng)
        limit = runaway_limit(self.most_failures)
        run = Simulation(state, timetable, AsRecorded(rng), limit, most_events=10 * _ROWS_A_BATCH)
        with np.errstate(invalid="ignore"):
            events = design.with_events(*timetable.record(run))
        sound = ~(run.ran_away | run.unfinished).reshape(copies, size).any(axis=1)
        numbers = np.flatnonzero(sound)
        for own in batches(len(numbers), weight * len(events) / copies, _ROWS_A_BLOCK):
            yield Block(events.of_copies(numbers[own], size), numbers[own])


def require_failure_times(history: History) -> None:
    """Refuse a test of the times between failures, where failures were only counted."""
    if events_of(history).counted.any():
        raise FitError("The tests need the failures' times, and these were counted by period.")


def batches(count: int, rows_each: float, rows: int = _ROWS_A_BATCH) -> list[np.ndarray]:
    """Split numbers into runs of about equal length that hold no more than so many rows."""
    parts = min(count, int(np.ceil(count * rows_each / rows)))
    return np.array_split(np.arange(count), parts) if count else []


def _censoring(
    censored: np.ndarray, failed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Estimate the law of the censoring times, which failures censor in their turn."""
    times = np.sort(censored)
    at_risk = len(times) - np.arange(len(times)) + len(failed)
    survival = np.cumprod(1 - 1 / (at_risk - np.searchsorted(np.sort(failed), times, "right")))
    return times, survival, np.append(1.0, survival)[np.searchsorted(times, failed)]


def _period(events: EventTable, code: int, since_last: np.ndarray) -> np.ndarray | None:
    """Infer each system's period of one type of PM; None if the PMs show none."""
    own = events.action == code
    times = pd.Series(events.stop[own], events.system[own])
    gaps = times.groupby(level=0).diff().fillna(times)
    by_system = gaps.groupby(level=0)
    period = by_system.median().reindex(range(len(since_last))).to_numpy()
    repeated = by_system.transform("size") > 1
    if _is_regular(gaps / gaps.median()):
        period = np.full(len(period), gaps.median())
    elif repeated.any() and _is_regular((gaps / by_system.transform("median"))[repeated]):
        # A system that failed before its first PM takes the shortest period that it can have had.
        known = np.sort(period[~np.isnan(period)])
        shortest = known[np.minimum(np.searchsorted(known, since_last), len(known) - 1)]
        period = np.where(np.isnan(period), shortest, period)
    else:
        return None
    on_time = since_last <= (1 + _SLACK) * period
    return period if on_time.mean() >= _REGULAR_SHARE and period.min() > 0 else None


def _is_regular(ratios: pd.Series) -> bool:
    return bool(((ratios - 1).abs() <= _SLACK).mean() >= _REGULAR_SHARE)
