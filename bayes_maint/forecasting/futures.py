"""Simulating each system on from its state today."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_maint.errors import BayesMaintError
from bayes_maint.forecasting.ensemble import Ensemble
from bayes_maint.forecasting.member import Member
from bayes_maint.history.event_table import SIZE
from bayes_maint.history.table import History, events_of
from bayes_maint.likelihood.marginal import PARTICLES, states_today
from bayes_maint.simulation.design import Design
from bayes_maint.simulation.forward import MOST_STEPS, Noise, Plan, Simulation, runaway_limit
from bayes_maint.simulation.state import SystemState
from bayes_maint.simulation.timetable import Timetable

FEWEST_DRAWS = 100  # Five in each tail of a 90 % interval.
_MOST_CELLS = 10_000_000  # Of draws times systems: 80 MB an array.
_USUAL_EVENTS = 2_000_000  # A few seconds' worth.
_USUAL_DRAWS = 1000, 4000  # The fewest still give a system's chance of failing to 0.016.
_UNITS_A_CHUNK = 100_000  # More would leave the cache, and gain nothing on Python's own cost.
_MOST_EVENTS = 50_000_000  # In one chunk: about ten seconds.
# Replaying is dearer than simulating, so a state may start several futures. All models together
# replay half a second's worth of rows, but no fewer states than make their own error small.
_REPLAYED_ROWS, _FEWEST_STATES = 5_000_000, 200
_MOMENT = 0.01  # Of the usual time between failures: too short for any wear to show.
_GREATEST_MEAN = 1e15  # NumPy draws no Poisson count of a mean much above this.
_TOO_MANY_EVENTS = (
    "There would be too many events to simulate. Check the horizon and the PM interval against "
    "the history's time unit, or lower draws."
)


class Failures(NamedTuple):
    """By unit: its count, whether it ran away and was cut off, and its mean failure rate."""

    counts: np.ndarray
    ran_away: np.ndarray
    rate: np.ndarray


def fleet_draws(draws: int, systems: int) -> int:
    """Limit the futures of a large fleet to what memory holds easily."""
    return min(draws, max(2 * FEWEST_DRAWS, _MOST_CELLS // systems))


def usual_draws(history: History, horizon: float) -> int:
    """Choose the number of futures where the user does not: fewer for a large or busy fleet."""
    events = len(history.systems) * (1 + horizon * history.n_failures / history.watched_time)
    return int(np.clip(_USUAL_EVENTS / events, *_USUAL_DRAWS))


def fleets_today(member: Member, count: int, rng: np.random.Generator) -> Iterator[SystemState]:
    """Give this many draws of the fleet's state, in chunks that are laid out copy by copy."""
    assert member.bound is not None
    events = events_of(member.bound.history)
    size = events.systems
    work = len(events) * (PARTICLES if member.process.latent_actions else 1)
    states = min(count, math.ceil(member.weight * max(_FEWEST_STATES, _REPLAYED_ROWS / work)))
    wanted = np.arange(count) * states // count
    done = 0
    remembered = member.forgetting.draw if member.forgetting else None
    for today in states_today(member.process, events, member.draws(states, rng), rng, remembered):
        own = wanted[(wanted >= done) & (wanted < done + today.draws.count)] - done
        for part in np.array_split(own, min(len(own), -(-len(own) * size // _UNITS_A_CHUNK))):
            yield today.select((size * part[:, None] + np.arange(size)).ravel())
        done += today.draws.count


def fleet_of_new(member: Member, count: int, rng: np.random.Generator) -> SystemState:
    """Start one new system at each of this many draws."""
    state = member.new_systems(member.draws(count, rng), None, drifting=True)
    state.draw_frailty(0, rng)
    return state


def failure_limit(ensemble: Ensemble, length: float) -> float:
    """Give the runaway limit for a time ahead, by the system that has failed most often."""
    if ensemble.history is None:
        # With no data to go by, allow for a rate that rises with age.
        return runaway_limit(20 + (length / ensemble.mean_gap) ** 1.5)
    events = events_of(ensemble.history)
    # One more mean gap keeps a system that failed early in a short record from setting the rate.
    at_risk = events.by_system(events.length * events.at_risk) + ensemble.mean_gap
    return runaway_limit(length * ((events.by_system(events.failures) + 1) / at_risk).max())


def count_failures(
    state: SystemState, design: Design, limit: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Run copies of a fleet through a design; give what `failures_under` does, by copy."""
    timetable = Timetable(design.repeated(len(state) // design.systems))
    counts, ran_away, _ = failures_under(state, timetable, limit, rng)
    return counts.reshape(-1, design.systems), ran_away.reshape(-1, design.systems)


def failures_under(
    state: SystemState, plan: Plan, limit: float, rng: np.random.Generator, draw: bool = False
) -> Failures:
    """Run units on. A plan that heeds failures needs them to be `draw`n, whatever the model."""
    # ARI's compensator is infinite where its intensity dies out, so its failures are drawn.
    draw = draw or not state.process.repairs_minimally or state.process.reduces_intensity
    run = Simulation(state, plan, Noise(rng), limit, draw_failures=draw, most_events=_MOST_EVENTS)
    if run.finish().unfinished.any():
        raise BayesMaintError(_TOO_MANY_EVENTS)
    expected = np.fmin(run.cumulative_intensity, _GREATEST_MEAN)
    counts = np.where(run.ran_away, limit, run.failures) if draw else 1.0 * rng.poisson(expected)
    with np.errstate(all="ignore"):
        return Failures(counts, run.ran_away, np.fmin(expected / run.time, _GREATEST_MEAN))


@np.errstate(all="ignore")
def rate_now(state: SystemState, mean_gap: float) -> np.ndarray:
    """Give each unit's failure rate as a mean over a moment, since at age 0 it may be infinite."""
    moment = _MOMENT * mean_gap
    return np.fmin(state.terms(slice(None), moment).compensator / moment, _GREATEST_MEAN)


def first_failures(state: SystemState, plan: Plan, rng: np.random.Generator) -> np.ndarray:
    """Run units under a plan that ends at a failure; give its time, or infinity if none came."""
    run = Simulation(state, plan, Noise(rng), most_events=np.inf).finish()
    return np.where(run.failures > 0, run.time, np.inf)


def require_few_events(intervals: np.ndarray, horizon: float) -> None:
    """Refuse at once work that is too frequent to be followed to the horizon."""
    if (horizon / intervals).sum() > MOST_STEPS:
        raise BayesMaintError(_TOO_MANY_EVENTS)


def as_parts(counts: np.ndarray, ensemble: Ensemble, rng: np.random.Generator) -> np.ndarray:
    """Turn counts of stops, by draw and system, into counts of parts.

    Each draw has its own distribution over the sizes that were seen, by the Bayesian bootstrap.
    """
    events = events_of(ensemble.history) if ensemble.history else None
    if events is None or SIZE not in events.marks:
        return counts
    sizes, seen = np.unique(events.parts[events.failure], return_counts=True)
    draw, system = np.nonzero(counts)
    parts = np.zeros(counts.shape)
    shares = rng.dirichlet(seen, len(counts))[draw]
    parts[draw, system] = rng.multinomial(counts[draw, system].astype(np.int64), shares) @ sizes
    return parts
