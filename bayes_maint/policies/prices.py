"""The price table: the failures and work that each practice brings, at each draw of each model.

Costs enter only afterwards, and linearly, so that other costs need no new simulation.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_maint.forecasting.ensemble import Ensemble
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.policies import options
from bayes_maint.policies.lives import Rates, is_exact, rates_under
from bayes_maint.policies.options import Runs
from bayes_maint.policies.present import Present
from bayes_maint.progress import track
from bayes_maint.simulation.routine import Routine

FAMILIES = (options.Timetables, options.ReplacementLimits, options.PmLimits)
_STEPS = 4_000_000  # Of all lives together: about two seconds.
_PASSES = 5000  # Of the longest life of each model, one event at a time: about as long.
_FEWEST_MODELS = 10  # However long the lives are. One with a tenth of the probability then counts.
_FEWEST_DRAWS = 200  # A probability near 3/4 is then good to 0.03.
_LIVES_A_DRAW = 8  # Where the steps allow. With fewer, noise hides a small saving.
_BATCHES = 8  # A model that is known has one draw, so batches of its lives show the noise.
_UNUSED = 10**6  # The code of a PM that a failure mode does not know, and which so does nothing.


@dataclass(frozen=True)
class Prices:
    """Options, of which the first is the present practice, priced on equally likely draws.

    Attributes
    ----------
    settings : ndarray
        By option and entry.
    family : ndarray of int
        By option; a later family is harder to follow.
    failures, work : ndarray
        For each unit of time, by failure mode or by each of `Present.actions`, option and draw.
    member : ndarray of int
        By draw, the place of its model in the first mode's ensemble.
    is_sampled, failures_follow_pm : ndarray of bool
        By draw: whether its model stands for other improbable ones too, and whether it has
        failures that come just after a PM.
    ran_away : float
        The share of lives under the present practice whose failures were cut off.
    """

    settings: np.ndarray
    family: np.ndarray
    failures: np.ndarray
    work: np.ndarray
    member: np.ndarray
    is_sampled: np.ndarray
    failures_follow_pm: np.ndarray
    ran_away: float

    def cost(self, repairs: np.ndarray, work: Sequence[float], chosen: Any) -> np.ndarray:
        """Give the cost rate of some options, by option and draw."""
        planned = np.tensordot(work, self.work[:, chosen], 1)
        return np.tensordot(repairs, self.failures[:, chosen], 1) + planned


def price(
    modes: Sequence[Ensemble],
    present: Present,
    most_draws: int,
    seed: int,
    progressbar: bool = False,
) -> Prices:
    """Price the options that the present practice leaves open.

    Failure modes are independent, so each has draws of its own. The first pays for the work.
    """
    members = [member for ensemble in modes for member in ensemble.members]
    is_known = len(members) == len(modes) and not any(x.process.free for x in members)
    is_cheap = is_known and all(is_exact(member, present) for member in members)
    families = list(_families(present, is_cheap))
    steps = [_steps(present, runs) for runs in families]
    lives = max(_STEPS / sum(x.sum() for x in steps), 2 * _FEWEST_DRAWS)
    lives = min(lives, most_draws * _LIVES_A_DRAW)
    draws = int(min(max(lives / _LIVES_A_DRAW, _FEWEST_DRAWS), most_draws))
    if is_known:
        draws = _BATCHES
    repeats = int(lives / draws)
    least = 1 / max(_PASSES / sum(x.max() for x in steps), _FEWEST_MODELS)
    tasks = [
        (mode, index, count)
        for mode, ensemble in enumerate(modes)
        for index, count in _allotted(ensemble, draws, least, np.random.default_rng([seed, mode]))
    ]
    estimate = None
    if any(present.routine.with_settings(x.settings.min(axis=0)).needs_monitor for x in families):
        estimate = modes[0].members[0].estimated_system()
    found: list[list[Rates]] = [[] for _ in modes]
    for mode, index, count in track(tasks, len(tasks), "Pricing practices", progressbar):
        member = modes[mode].members[index].with_compounding_pms()
        own = _for_mode(present, modes[0], modes[mode])
        asked = count, repeats, [seed, mode, index], estimate
        found[mode].append(_joined([rates_under(member, own, x, *asked) for x in families], -2))
    rates = [_joined(own, -1) for own in found]

    orders = [np.random.default_rng([seed, mode]).permutation(draws) for mode in range(len(modes))]
    models = [
        np.concatenate([[index] * count for own, index, count in tasks if own == mode])[order]
        for mode, order in enumerate(orders)
    ]
    follow = [
        np.array([x.process.fails_after_pm for x in ensemble.members])[own]
        for ensemble, own in zip(modes, models, strict=True)
    ]
    settings = [runs.options() for runs in families]
    return Prices(
        settings=np.vstack(settings),
        family=np.repeat(np.arange(len(families)), list(map(len, settings))),
        failures=np.array([x.failures[:, order] for x, order in zip(rates, orders, strict=True)]),
        work=rates[0].work[..., orders[0]],
        member=models[0],
        is_sampled=np.array([x.weight < least for x in modes[0].members])[models[0]],
        failures_follow_pm=np.any(follow, axis=0),
        ran_away=max(float(x.ran_away.mean()) for x in rates),
    )


def _families(present: Present, is_cheap: bool) -> Iterator[Runs]:
    for family in FAMILIES:
        # Only a timetable can be priced without drawing failures.
        is_fine = is_cheap and family is options.Timetables
        if runs := family(present, options.EXACT if is_fine else options.SIMULATED).runs():
            yield runs


def _steps(present: Present, runs: Runs) -> np.ndarray:
    """Estimate the events of one life in each run."""
    pms = (present.horizon / runs.settings[:, present.intervals.start :]).sum(axis=1)
    return pms + runs.columns + present.horizon / present.mean_gap


def _allotted(
    ensemble: Ensemble, draws: int, least: float, rng: np.random.Generator
) -> Iterator[tuple[int, int]]:
    """Share draws out by weight, and give each model's place with its count.

    A model takes about as long whatever its draws. So those with under the `least` weight are
    sampled, systematically and like with like, and the few that are taken share their weight.
    """
    members = ensemble.members
    weights = np.array([member.weight for member in members])
    minor = [index for index, weight in enumerate(weights) if weight < least]
    total = weights[minor].sum()
    if len(minor) > (count := math.ceil(total / least)):
        minor.sort(key=lambda x: repr([members[x].process.actions, members[x].process.baseline]))
        points = (np.arange(count) + rng.random()) / count * total
        taken = np.take(minor, np.searchsorted(np.cumsum(weights[minor]), points), mode="clip")
        weights[minor] = 0.0
        np.add.at(weights, taken, total / count)
    counts = np.diff(np.round(draws * np.cumsum([0, *weights]))).astype(int)
    return ((index, int(n)) for index, n in enumerate(counts) if n)


def _joined(parts: list[Rates], axis: int) -> Rates:
    """Join the rates of families along the options, or those of models along the draws."""
    failures, work = (np.concatenate([x[i] for x in parts], axis) for i in range(2))
    ran_away = parts[0].ran_away if axis == -2 else np.concatenate([x.ran_away for x in parts])
    return Rates(failures, work, ran_away)


def _for_mode(present: Present, first: Ensemble, mode: Ensemble) -> Present:
    """Put a mode's own codes for the types of PM in the place of the first mode's."""
    if mode.pm_types == first.pm_types:
        return present
    own = {name: code for code, name in enumerate(mode.pm_types, CORRECTIVE + 1)}
    codes = {
        code: own.get(name, _UNUSED + code)
        for code, name in enumerate(first.pm_types, CORRECTIVE + 1)
    }
    tasks = tuple(
        replace(
            task,
            action=codes.get(task.action, task.action),
            restarts=tuple(codes.get(code, code) for code in task.restarts),
        )
        for task in present.routine.tasks
    )
    pace = {codes.get(code, code): x for code, x in present.practice.pace.items()}
    practice = replace(present.practice, pace=pace)
    return replace(present, routine=Routine(tasks), practice=practice)
