"""Simulating each system on from its state today."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from bayes_maint.decisions.ensemble import Ensemble, Member
from bayes_maint.errors import BayesMaintError
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import events_of
from bayes_maint.inference.latent import tracks
from bayes_maint.simulation.design import Design, Schedule
from bayes_maint.simulation.forward import draw_events
from bayes_maint.simulation.state import SystemState

_UNITS_A_CHUNK = 100_000
_MOST_EVENTS = 20_000_000
_PARTICLES = 32
_FILTERED_ROWS = 400_000
_FEWEST_STATES = 200


def fleets_today(member: Member, count: int, rng: np.random.Generator) -> Iterator[SystemState]:
    """Give this many draws of the fleet's state, in chunks that are laid out copy by copy."""
    assert member.bound is not None
    events = events_of(member.bound.history)
    size = len(events.ages)
    # Filtering is dearer than simulating, so one state may start several futures.
    most = max(_FEWEST_STATES, _FILTERED_ROWS // len(events))
    states = min(count, most) if member.process.latent_actions else count
    wanted, done = np.arange(count) * states // count, 0
    for track in tracks(member.bound, member.draws(states, rng), rng, _PARTICLES):
        points = track.today.fields.shape[1] // size
        own = wanted[(wanted >= done) & (wanted < done + points)] - done
        for part in np.array_split(own, min(len(own), -(-len(own) * size // _UNITS_A_CHUNK))):
            yield track.today.select((part[:, None] + points * np.arange(size)).ravel())
        done += points


def fleet_of_new(member: Member, count: int, rng: np.random.Generator) -> SystemState:
    """Start one new system at each of this many draws."""
    fleet = member.new_systems(member.draws(count, rng), count, None)
    fleet.draw_frailty(0, rng)
    return fleet


def schedules_from_today(ensemble: Ensemble, intervals: Mapping[int, float]) -> dict[int, Schedule]:
    """Make each PM due an interval after the last of its type, or at once if that is past."""
    assert ensemble.history is not None
    events = events_of(ensemble.history)
    seen = range(CORRECTIVE + 1, CORRECTIVE + 1 + len(ensemble.history.pm_types))
    last = {code: events.last_time_of(code) for code in seen}
    of_any = np.max([0 * events.ages, *last.values()], axis=0)
    return {
        code: Schedule(np.maximum(last.get(code, of_any) + period - events.ages, 0.0), period)
        for code, period in intervals.items()
    }


def failure_limit(ensemble: Ensemble, length: float) -> float:
    """Give the count at which one system's future is taken to have run away."""
    return float(np.ceil(500 + 30 * length / ensemble.mean_gap))


def count_failures(fleet: SystemState, design: Design, rng: np.random.Generator) -> np.ndarray:
    """Run the fleet on, and count by copy and system; an explosion counts as the design's limit."""
    repeated = design.repeated(len(fleet.age) // design.systems)
    outcome = draw_events(fleet, repeated, rng, most_events=_MOST_EVENTS)
    if outcome.unfinished.any():
        raise BayesMaintError(
            "There would be too many events to simulate. Check the horizon and the PM interval "
            "against the history's time unit, or lower draws."
        )
    counts = np.bincount(outcome.system, outcome.action == CORRECTIVE, repeated.systems)
    return np.where(outcome.exploded, repeated.most_failures, counts).reshape(-1, design.systems)


def first_failures(fleet: SystemState, design: Design, rng: np.random.Generator) -> np.ndarray:
    """Run the fleet to each system's next failure; infinity where the design ends first."""
    repeated = design.repeated(len(fleet.age) // design.systems)
    outcome = draw_events(fleet, repeated, rng, most_events=np.inf)
    times, failed = np.full(repeated.systems, np.inf), outcome.action == CORRECTIVE
    times[outcome.system[failed]] = outcome.time[failed]
    return times.reshape(-1, design.systems)
