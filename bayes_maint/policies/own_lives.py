"""A life for each system, shorter or longer than the common one by how often it fails."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_maint.forecasting import futures
from bayes_maint.forecasting.ensemble import Ensemble
from bayes_maint.history.table import events_of
from bayes_maint.inference.summary import mean_error
from bayes_maint.model.process import FRAILTY_SHAPE
from bayes_maint.policies.options import in_place_of_a_pm
from bayes_maint.policies.present import LIFE, STEP
from bayes_maint.policies.prices import Prices
from bayes_maint.simulation.routine import CLOCK, REPLACEMENT, Routine
from bayes_maint.simulation.state import SystemState

_RATIO_DRAWS = 200  # A system's rate ratio only picks a life, near which the cost is flat.
_MOST_MOVED = 2.0  # A system's own life stays within this factor of the common one.


class RateRatios(NamedTuple):
    """By draw and system, its failure rate over the fleet's.

    The `lasting` part comes from its covariates, and passes to its successor. The `passing` part is
    its mean frailty.
    """

    lasting: np.ndarray
    passing: np.ndarray

    @classmethod
    def of(cls, ensemble: Ensemble, seed: int) -> RateRatios:
        """Draw them from each model, given the systems' records."""
        assert ensemble.history
        events = events_of(ensemble.history)
        rng = np.random.default_rng([seed, 0, 2])
        lasting = []
        passing = []
        for member, count in ensemble.allot(_RATIO_DRAWS):
            process = member.process
            if not (process.covariates or process.poolings or process.frailty):
                lasting.append(np.ones((count, events.systems)))
                passing.append(lasting[-1])
                continue
            for state in futures.fleets_today(member, count, rng):
                system = np.arange(len(state)) % events.systems
                # A level may change more than the rate, so this goes by a new system's failures.
                new = SystemState.new(process, state.draws, state.draw, system).held()
                ratio = new.terms(slice(None), ensemble.mean_gap).compensator
                ratio = np.broadcast_to(ratio, len(state)).reshape(-1, events.systems)
                lasting.append(ratio / ratio.mean(axis=1, keepdims=True))
                frailty = np.ones(len(state))
                if process.frailty:
                    shape = state.values(slice(None))[FRAILTY_SHAPE]
                    failures = events.by_system(events.failures)[system]
                    frailty = (shape + failures) / (shape + state.cumulative_intensity)
                passing.append(frailty.reshape(-1, events.systems))
        order = ensemble.interleaving(_RATIO_DRAWS)
        return cls(np.vstack(lasting)[order], np.vstack(passing)[order])


class OwnLives(NamedTuple):
    """By system: its `life`, that life's Monte Carlo `error`, and the life of its `successors`."""

    life: np.ndarray
    error: np.ndarray
    successors: np.ndarray

    @classmethod
    def common(cls, routine: Routine, systems: int) -> OwnLives:
        """Give every system the routine's life."""
        life = np.full(systems, routine.settings[LIFE])
        return cls(life, np.zeros(systems), life)

    @classmethod
    def of(cls, routine: Routine, ratios: RateRatios, wear: float, longest: float) -> OwnLives:
        """Move the routine's life, where failures grow as its power `wear`, which is above 1.

        For a power b, the best life for r times the failures is r^(-1/b) times the usual. A frailty
        z goes when the system does, so that is kept until its failures cost what its successor
        will, which is z^(-1/(b-1)) times as long.
        """
        lasting, passing = (x / x.mean(axis=0) for x in ratios)
        error = mean_error(lasting / wear + passing / (wear - 1))
        lasting, passing = (np.log(x.mean(axis=0)) for x in ratios)
        own = _moved(routine, -lasting / wear - passing / (wear - 1), longest)
        return cls(own, own * error, _moved(routine, -lasting / wear, longest))


def relative_cost(
    stretch: np.ndarray, ratios: RateRatios, wear: float, repairs: float, replacements: float
) -> np.ndarray:
    """Give, by draw, the cost with each system's life so stretched, over that with the common one.

    `repairs` and `replacements` are their shares of the latter. Running on adds a system's own
    failures, and spares what its successor would have cost in that time.
    """
    added = repairs * ratios.lasting * ratios.passing * (stretch**wear - 1)
    spared = (repairs * ratios.lasting + replacements) * (stretch - 1)
    return 1 + (added - spared).mean(axis=1)


def wear_near(prices: Prices, option: int) -> float:
    """Give the power of the life with which the failures grow, near an option's life."""
    settings = prices.settings
    advised = settings[option]
    lives = settings[:, LIFE]
    alike = (np.delete(settings, LIFE, 1) == np.delete(advised, LIFE)).all(axis=1)
    alike &= (advised[LIFE] / STEP**2 <= lives) & (lives <= STEP * advised[LIFE])
    failures = np.median(prices.failures[0, alike], axis=1) * lives[alike]
    if len(np.unique(lives[alike])) < 2 or not failures.all():
        return 1.0
    return float(np.polyfit(np.log(lives[alike]), np.log(failures), 1)[0])


def _moved(routine: Routine, log_factor: np.ndarray, longest: float) -> np.ndarray:
    life = routine.settings[LIFE]
    most = math.log(_MOST_MOVED)
    moved = np.minimum(life * np.exp(np.clip(log_factor, -most, most)), longest)
    pms = (x for x in routine.tasks if x.action != REPLACEMENT and x.trigger is CLOCK)
    interval = max((x.setting for x in pms if x.setting < life), default=0.0)
    return in_place_of_a_pm(moved, np.array(interval))
