"""The goodness-of-fit statistics, for many copies of a fleet at once. Large values reject."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_maint.arrays import index_in_run, run_starts
from bayes_maint.checks.curves import martingale_curve, pit_curve
from bayes_maint.checks.residuals import Residuals
from bayes_maint.jit import jit

COMBINED = "combined"
SHUFFLES = 1000  # For the data, as in the paper; its statistic is then good to 3 %.
_SHUFFLED_VALUES = 6000  # For a replicate: shuffling then costs about as much as refitting.
_FEWEST_FOR_SPACINGS = 4  # With fewer, every window of spacings is the whole sample.
# The power of the count of failures with which each of these grows under the model.
_GROWTH = {"ks_martingale": 0.5, "cvm_martingale": 2.0}
_NEEDS = {
    ("vv", "ve"): f"needs at least {_FEWEST_FOR_SPACINGS} failures",
    ("ss", "sf"): "needs at least two systems that fail, and one that fails twice",
    ("count_by_system",): "needs at least two systems",
    ("count_by_pm_cycle",): "needs time at risk after a PM",
}
# These name causes and not remedies, since the model may have the usual remedy already.
_SUGGESTS = {
    ("ks_pit", "cvm_pit", "ad_pit", "vv", "ve"): (
        "the times between failures have another distribution than the model's, as they would "
        "with another baseline, or with repairs that differ or fail again"
    ),
    ("ks_martingale", "cvm_martingale", "ad_martingale", "sf"): (
        "failures run ahead of or behind the model over a system's life, as they would with "
        "another repair effect"
    ),
    ("ss", "count_by_system"): "the systems differ in a way that the model does not allow for",
    ("count_by_pm_cycle",): "the PM cycles differ from the model's, as with another PM effect",
}


@dataclass(frozen=True)
class Measures:
    """The statistics of some copies, and the curves of the first few for plots.

    Attributes
    ----------
    table : pandas.DataFrame
        By copy and statistic; NaN where a statistic has no meaning.
    pit, martingale : ndarray
        Each curve's distance from the diagonal, on `curves.GRID`.
    pit_reach : ndarray
        The greatest distance of every copy's PIT curve.
    failures : ndarray
        Every copy's count.
    """

    table: pd.DataFrame
    pit: np.ndarray
    martingale: np.ndarray
    pit_reach: np.ndarray
    failures: np.ndarray

    @property
    def comparable(self) -> pd.DataFrame:
        """The table on a scale that the count of failures, which varies by copy, does not set."""
        count = np.maximum(self.failures, 1)
        return self.table.assign(**{n: self.table[n] / count**k for n, k in _GROWTH.items()})

    @classmethod
    def joined(cls, parts: Sequence[Measures]) -> Measures:
        """Put the copies of several parts together."""
        tables, *arrays = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(pd.concat(tables, ignore_index=True), *map(np.concatenate, arrays))


@np.errstate(all="ignore")
def measure(
    residuals: Residuals, shuffles: int, rng: np.random.Generator, counts: bool = False
) -> Measures:
    """Compute every statistic; a copy that is impossible at its values gets NaN throughout."""
    pit = pit_curve(residuals)
    martingale = martingale_curve(residuals)
    reach = pit.greatest_distance()
    columns = {
        "ks_pit": np.sqrt(pit.unit) * reach,
        "cvm_pit": pit.unit * pit.squared_distance(),
        "ad_pit": pit.unit * pit.weighted_distance(),
        "ks_martingale": martingale.unit * martingale.greatest_distance(at_jumps_only=True),
        "cvm_martingale": martingale.unit**3 * martingale.squared_distance(),
        "ad_martingale": martingale.unit * martingale.weighted_distance(),
        **_varentropies(residuals),
        **_spreads(residuals, shuffles, rng),
        **(_counts(residuals) if counts else {}),
    }
    table = pd.DataFrame(np.where(residuals.sound, list(columns.values()), np.nan).T, None, columns)
    in_failures = martingale.on_grid(stretch=True)
    in_failures *= martingale.unit[: len(in_failures), None]
    return Measures(table, pit.on_grid(), in_failures, reach, residuals.failures)


def shuffles_for(failures: int) -> int:
    """Choose the shuffles for a replicate: k of them add only 1/k to the null's variance."""
    return int(np.clip(_SHUFFLED_VALUES // max(failures, 1), 30, 200))


def reasons(left_out: Iterable[str]) -> dict[str, str]:
    """Say why each of these statistics has no meaning."""
    needs = {name: need for names, need in _NEEDS.items() for name in names}
    return {name: needs.get(name, "cannot be computed for these data") for name in left_out}


def omissions(left_out: Mapping[str, str]) -> Iterator[str]:
    """Word the statistics that were left out, by reason."""
    for reason in dict.fromkeys(left_out.values()):
        names = ", ".join(name for name, own in left_out.items() if own == reason)
        yield f"Left out: {names} ({reason})."


def hints(p_values: pd.Series, level: float) -> Iterator[str]:
    """Say what kind of misfit the failing statistics suggest, the clearest first."""
    for names in sorted(_SUGGESTS, key=lambda own: min(p_values.get(name, 1.0) for name in own)):
        if failing := [name for name in names if p_values.get(name, 1.0) <= level]:
            yield f"By {', '.join(failing)}, it seems that {_SUGGESTS[names]}."


def _varentropies(residuals: Residuals) -> dict[str, np.ndarray]:
    """Give the variance of the log spacings, plain and with Ebrahimi's weights at the ends."""
    completed = np.where(residuals.failed, np.exp(-residuals.by_spell), np.inf)
    ordered = np.sort(residuals.by_copy(completed, np.inf), axis=1)
    n = residuals.failures[:, None]
    i = np.arange(ordered.shape[1])
    m = (np.sqrt(n) + 0.5).astype(int)
    above = np.minimum(i + m, np.maximum(n - 1, 0))
    below = np.maximum(i - m, 0)
    spacing = np.take_along_axis(ordered, above, 1) - np.take_along_axis(ordered, below, 1)
    log_spacing = np.log(np.maximum(spacing, 1e-12))

    def variance(x: np.ndarray) -> np.ndarray:
        x = np.where(i < n, x, 0.0)
        found = (x**2).sum(axis=1) / n[:, 0] - (x.sum(axis=1) / n[:, 0]) ** 2
        return np.where(n[:, 0] >= _FEWEST_FOR_SPACINGS, found, np.nan)

    return {"vv": variance(log_spacing), "ve": variance(log_spacing - np.log(above - below))}


def _spreads(
    residuals: Residuals, shuffles: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Compare the PITs' spread within systems, and within failure numbers, with shuffles'."""
    found = np.full((residuals.likelihood.copies, 2), np.nan)
    if residuals.likelihood.fleet_size > 1:
        system = residuals.system[residuals.failed]
        groups = np.stack(
            [system % residuals.likelihood.fleet_size, index_in_run(run_starts(system))]
        )
        edges = np.append(0, np.cumsum(residuals.failures))
        values = np.exp(-residuals.by_spell[residuals.failed])
        _against_shuffles(values, groups, edges, shuffles, rng, found)
    return {"ss": found[:, 0], "sf": found[:, 1]}


@jit
def _against_shuffles(
    values: np.ndarray,
    groups: np.ndarray,
    edges: np.ndarray,
    shuffles: int,
    rng: np.random.Generator,
    out: np.ndarray,
) -> None:
    for copy in range(len(out)):
        own = values[edges[copy] : edges[copy + 1]]
        labels = groups[:, edges[copy] : edges[copy + 1]]
        if len(own) < 3 or labels[0, 0] == labels[0, -1] or labels[1].max() == 0:
            continue
        sums = np.zeros((labels.max() + 1, 3))
        observed = _mean_sd(own, labels[0], sums), _mean_sd(own, labels[1], sums)
        out[copy] = 0.0
        for _ in range(shuffles):
            for i in range(len(own) - 1, 0, -1):
                j = int(rng.random() * (i + 1))
                own[i], own[j] = own[j], own[i]
            for way in range(2):
                out[copy, way] += abs(observed[way] - _mean_sd(own, labels[way], sums)) / shuffles


@jit
def _mean_sd(values: np.ndarray, labels: np.ndarray, sums: np.ndarray) -> float:
    """Average the sample standard deviations of the groups that have one; `sums` stays zero."""
    for i in range(len(values)):
        sums[labels[i], 0] += 1.0
        sums[labels[i], 1] += values[i]
        sums[labels[i], 2] += values[i] * values[i]
    total = 0.0
    groups = 0
    for g in range(len(sums)):
        count = sums[g, 0]
        first = sums[g, 1]
        second = sums[g, 2]
        if count > 1:
            total += np.sqrt(max(second - first * first / count, 0.0) / (count - 1))
            groups += 1
        sums[g, 0] = sums[g, 1] = sums[g, 2] = 0.0
    return total / groups


def _counts(residuals: Residuals) -> dict[str, np.ndarray]:
    """Give Freeman and Tukey's distance between the failures and their compensator, by group."""
    likelihood = residuals.likelihood
    copy, system = np.divmod(likelihood.events.system[likelihood.rows], likelihood.fleet_size)
    found = {}
    for name, group in {"count_by_system": system, "count_by_pm_cycle": residuals.pm_cycle}.items():
        size = group.max() + 1
        seen, expected = (
            np.bincount(copy * size + group, x, likelihood.copies * size).reshape(-1, size)
            for x in (likelihood.failure, residuals.by_row)
        )
        distance = ((np.sqrt(seen) - np.sqrt(expected)) ** 2).sum(axis=1)
        found[name] = np.where((expected > 0).sum(axis=1) > 1, distance, np.nan)
    return found
