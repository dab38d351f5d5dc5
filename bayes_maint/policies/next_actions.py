"""The best next action for each system in service, by one step of policy improvement.

Let g be the long-run cost rate of the best policy for a new system. Each unit of time for which
the present system is kept puts its successors off, and so saves g. Its next stop, and the number
of PMs that it has left, therefore minimise its expected cost less g times its remaining life.
Under minimal repair, that replaces a system when its expected repairs come to cost g.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from bayes_maint.arrays import Array
from bayes_maint.forecasting import futures
from bayes_maint.history.event_table import NO_ACTION
from bayes_maint.inference.summary import mean_error
from bayes_maint.model.process import FRAILTY_SHAPE
from bayes_maint.policies.cost_rates import CostModel
from bayes_maint.policies.estimators import CELLS_A_CHUNK, HUGE
from bayes_maint.policies.grids import cycles_up_to
from bayes_maint.policies.renewal_cycles import Paths, Rule, Setup
from bayes_maint.policies.search import PILOT_ERROR, Found
from bayes_maint.policies.terms import Basis
from bayes_maint.policies.triggers import INTERVAL
from bayes_maint.simulation.state import SystemState

_DELAYS, _BETWEEN = 14, 200  # Delays that are run, and read off a spline: a due time to 0.1 %.
_LATEST = 5  # Times a usual life: a system that is not due by then has no action.
_MORE_STOPS = 1.5  # Times a usual life's: room for a sound system to be kept longer.
_CYCLES_AHEAD = 16  # With no replacement, later cycles hardly feel when the first one ended.
_STEPS, _FEWEST_DRAWS = 4_000_000, 40  # About two seconds; but an error needs some draws.
_RATIO_DRAWS = 100  # A system's rate ratio only picks an interval, near which the cost is flat.
_BATCHES = 8  # Their spread gives an error to about a quarter.
_STEEPEST = 1e3  # Costs further above the least are cut off, or they would make a spline ring.


@dataclass(frozen=True)
class Periodic:
    """For each system, a periodic policy and its cost rate."""

    interval: np.ndarray
    cycles: np.ndarray
    rate: np.ndarray

    @classmethod
    def best(cls, found: Found, ratios: np.ndarray) -> Periodic:
        """Choose among the best family's priced policies, for so many times the failures."""
        endless, parts = found.rates.cycles[found.best] == math.inf, []
        for rates, handicap in ((found.rates, 1.0), (found.coarse, PILOT_ERROR)):
            own = rates.take(np.isfinite(rates.setting) & (np.isinf(rates.cycles) == endless))
            parts.append(
                [own.setting, own.cycles, own.mean, own.repairs, 0 * own.setting + handicap]
            )
        setting, cycles, mean, repairs, handicaps = np.hstack(parts)
        best = [(handicaps * (mean + (x - 1) * repairs)).argmin() for x in ratios]
        return cls(setting[best], cycles[best], mean[best] + (ratios - 1) * repairs[best])


@dataclass(frozen=True)
class NextActions:
    """By system: when its next stop is due, and how it goes on.

    Attributes
    ----------
    due, error : ndarray
        The time to the next stop, infinite if none pays, and its Monte Carlo error.
    stops, interval : ndarray
        The stops that it has left, of which the last is its replacement, and the time between them.
    successor : Periodic
        The policy of the systems that follow it.
    """

    due: np.ndarray
    error: np.ndarray
    stops: np.ndarray
    interval: np.ndarray
    successor: Periodic
    _value: _Value | None = None

    @classmethod
    def none(cls, size: int) -> NextActions:
        """Plan no work."""
        never = np.full(size, np.inf)
        return cls(never, np.zeros(size), never, never, Periodic(never, never, never))

    def cost_of_delay(self, system: np.ndarray, delay: Array) -> np.ndarray:
        """Give what it adds to the expected cost to put these systems' next actions off."""
        if self._value is None:
            return np.zeros(len(system))
        due = np.nan_to_num(self.due[system], posinf=0.0)
        more = self._value.at(system, due + delay) - self._value.at(system, due)
        return np.where(np.isfinite(self.due[system]), np.maximum(more, 0.0), 0.0)


def next_actions(found: Found, horizon: float, draws: int, rng: np.random.Generator) -> NextActions:
    """Improve on a periodic policy for each system, from its state today."""
    cost_model, cycles = found.cost_model, found.rates.cycles[found.best]
    lasting, passing = _rate_ratios(cost_model, rng)
    own, successor = Periodic.best(found, lasting * passing), Periodic.best(found, lasting)
    # A system's frailty sets the pace of its own PMs, but goes when it does.
    interval, endless = (
        np.where(own.cycles > 1, own.interval, successor.interval),
        cycles == math.inf,
    )
    left = np.array([_CYCLES_AHEAD - 1, _CYCLES_AHEAD])
    if not endless:
        left = cycles_up_to(
            int(_MORE_STOPS * (successor.cycles.max() + 1)) if cost_model.pm_code else 1
        )
    latest = _LATEST * (1 if endless else cycles) + horizon / np.median(interval)
    nodes = np.linspace(0, math.log1p(latest), _DELAYS)
    # Late first stops have many times the usual failures.
    steps = left[-1] * (1 + _LATEST * _failures_a_cycle(found) * (not cost_model.is_exact))
    count = int(np.clip(_STEPS / (_DELAYS * len(interval) * steps), _FEWEST_DRAWS, draws))
    sums, weights = np.zeros((_BATCHES, _DELAYS, len(left), len(interval))), np.zeros(_BATCHES)
    for batch, weight, paid in _costs_ahead(found, np.expm1(nodes), left, interval, count, rng):
        sums[batch] += weight * paid
        weights[batch] += weight

    def solved(paid: np.ndarray) -> tuple[np.ndarray, np.ndarray, _Value]:
        rate, basis, options = successor.rate, cost_model.basis, range(len(left))
        if endless:
            # With no successor, time is worth what the system's own last cycle costs.
            node = int(np.searchsorted(nodes, math.log(2)))
            ends = basis.annuity(interval * (math.expm1(nodes[node]) + left[:, None] - 1))
            rate, options = (np.diff(paid[node], axis=0) / np.diff(ends, axis=0))[0], range(1, 2)
        best = [_Value(nodes, paid[:, k], left[k], interval, rate, basis).least() for k in options]
        choice, system = np.argmin([value for _, value in best], axis=0), np.arange(len(interval))
        chosen = np.array(options)[choice]
        value = _Value(nodes, paid[:, chosen, system], left[chosen], interval, rate, basis)
        return np.array([due for due, _ in best])[choice, system], left[chosen], value

    due, stops, value = solved(sums.sum(axis=0) / weights.sum())
    dues = np.array([solved(x / weight)[0] for x, weight in zip(sums, weights, strict=True)])
    error = mean_error(np.minimum(dues, latest * interval)) * np.isfinite(due)
    return NextActions(due, error, np.where(endless, np.inf, stops), interval, successor, value)


class _Value:
    """Each system's expected cost less g times its remaining life, by the time of its next stop."""

    def __init__(
        self,
        nodes: np.ndarray,
        paid: np.ndarray,
        stops: Array,
        interval: np.ndarray,
        rate: np.ndarray,
        basis: Basis,
    ) -> None:
        self._nodes, self._interval, self._rate, self._basis = nodes, interval, rate, basis
        self._rest = (stops - 1) * interval
        paid = np.clip(paid, 1 / HUGE, _STEEPEST * paid[1] + 1 / HUGE)
        self._pieces = scipy.interpolate.CubicSpline(nodes, np.log(paid)).c

    def at(self, system: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Give the value; past the last node, that at the last node."""
        place = np.minimum(np.log1p(time / self._interval[system]), self._nodes[-1])
        piece = np.searchsorted(self._nodes[1:-1], place)
        log_paid = np.polyval(self._pieces[:, piece, system], place - self._nodes[piece])
        life = np.expm1(place) * self._interval[system] + self._rest[system]
        return np.exp(log_paid) - self._rate[system] * self._basis.annuity(life)

    def least(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the best time, which is infinite if it is the last node's, and its value."""
        system, nodes = np.arange(len(self._interval)), self._nodes
        node = self.at(system, np.expm1(nodes)[:, None] * self._interval).argmin(axis=0)
        around = np.linspace(-1, 1, _BETWEEN + 1)[:, None] * nodes[1]
        places = np.clip(nodes[node] + around, 0, nodes[-1])
        values = self.at(system, np.expm1(places) * self._interval)
        place = places[values.argmin(axis=0), system]
        return np.where(place < nodes[-1], np.expm1(place) * self._interval, np.inf), values.min(0)


def _failures_a_cycle(found: Found) -> float:
    rates, best = found.rates, found.best
    return float(rates.repairs[best] * rates.setting[best] / found.cost_model.costs.repair)


def _rate_ratios(cost_model: CostModel, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Give each system's mean rate over the fleet's: by its covariates, and by its frailty."""
    lasting, passing = [], []
    for member, count in cost_model.ensemble.allot(_RATIO_DRAWS):
        assert member.bound
        events, process = member.bound.events, member.process
        for state in futures.fleets_today(member, count, rng):
            values, system = state.values(slice(None)), np.arange(len(state)) % events.systems
            ratio = frailty = np.ones(len(state))
            if process.covariates or process.poolings:
                # A level may change more than the rate, so this goes by a new system's failures.
                new = SystemState.new(process, state.draws, state.draw, system).held()
                ratio = new.terms(slice(None), cost_model.ensemble.mean_gap).compensator
            if process.frailty:
                shape, failures = values[FRAILTY_SHAPE], events.by_system(events.failures)[system]
                frailty = (shape + failures) / (shape + state.cumulative_intensity)
            by_draw = ratio.reshape(-1, events.systems)
            lasting.append(by_draw / by_draw.mean(axis=1, keepdims=True))
            passing.append(frailty.reshape(-1, events.systems))
    return np.vstack(lasting).mean(axis=0), np.vstack(passing).mean(axis=0)


def _costs_ahead(
    found: Found,
    delays: np.ndarray,
    left: np.ndarray,
    interval: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> Iterator[tuple[int, float, np.ndarray]]:
    """Give a batch, a weight, and the mean cost by delay, stops left and system of some draws."""
    cost_model, size, done = found.cost_model, len(interval), 0
    costs, endless = cost_model.costs, found.rates.cycles[found.best] == math.inf
    settings = np.column_stack([delays, np.ones(len(delays))])
    usual = min(_failures_a_cycle(found) * left[-1], cost_model.most_stops)
    for member in cost_model.ensemble.members:
        count, drawn = math.ceil(draws * member.weight), not member.process.repairs_minimally
        setup = Setup(
            Basis(None, cost_model.basis.discount_rate), cost_model.pm_code or NO_ACTION, drawn
        )
        for state in futures.fleets_today(member, count, rng):
            paths, copies = Paths(state.held(), 1, False, rng), len(state) // size
            step, parts = max(1, CELLS_A_CHUNK // (len(state) * len(left))), []
            for rows in np.split(settings, range(step, len(settings), step)):
                rule = Rule(INTERVAL, rows, np.full(len(rows), left[-1]), 0, usual)
                totals = paths.run(rule, setup, left, np.tile(interval, copies))
                # The compensator has the mean of the count, and far less noise over a short time.
                paid = costs.repair * np.fmin(totals.failures - np.nan_to_num(totals.control), HUGE)
                last = (costs.pm if endless else costs.replacement) or 0.0
                parts.append(paid + (costs.pm or 0.0) * totals.pms + last * totals.replacements)
            paid = np.vstack(parts).reshape(len(delays), len(left), copies, size)
            for first in range(min(copies, _BATCHES)):
                own = paid[:, :, first::_BATCHES]
                yield (done + first) % _BATCHES, member.weight * own.shape[2] / count, own.mean(2)
            done += copies
