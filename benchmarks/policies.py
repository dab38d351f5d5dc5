"""What following the advice costs, on simulated fleets whose true costs have closed forms.

python benchmarks/policies.py advice    # 72 fleets: about twenty minutes
python benchmarks/policies.py others    # 40 fleets of five more truths
python benchmarks/policies.py plan      # about a minute
"""

import math
import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayes_maint as bm

SCALE, REPAIR, PM, REPLACEMENT = 100.0, 1.0, 0.3, 3.0
COLUMNS = ["system", "time", "event"]
NO_END = 10  # Times the ages observed: the life over which a policy that never replaces is judged.


class Truth(NamedTuple):
    """Weibull wear under minimal repair. A PM keeps shares of the older and of the latest age."""

    model: str
    systems: int
    age: float
    shape: float
    frailty: float = 0.0
    interval: float = math.inf
    keeps_older: float = 1.0
    keeps_latest: float = 1.0
    hazard_factor: float = 1.0

    def cycles(self, interval: float, until: float) -> list[tuple[float, float, float, float]]:
        """Give each PM cycle's start, its virtual ages at both ends, and its hazard's factor."""
        found, virtual, interval = [], 0.0, min(interval, until)
        for n in range(math.ceil(until / interval - 1e-9)):
            length = min(interval, until - n * interval)
            found.append((n * interval, virtual, virtual + length, self.hazard_factor**n))
            virtual = self.keeps_older * virtual + self.keeps_latest * interval
        return found

    def failures(self, interval: float, until: float) -> float:
        """Give a new system's expected failures."""
        cycles = self.cycles(interval, until)
        return sum(m * (b**self.shape - a**self.shape) for _, a, b, m in cycles) / SCALE**self.shape

    def rate(self, interval: float, cycles: float, horizon: float | None = None) -> float:
        """Give a policy's true cost rate."""
        life, paid = interval * cycles, REPLACEMENT
        if life == math.inf:
            life, paid = horizon or NO_END * self.age, 0.0
        paid += PM * (len(self.cycles(interval, life)) - 1) + REPAIR * self.failures(interval, life)
        return paid / life

    def least_rate(self) -> float:
        """Find the least rate by brute force."""
        counts = [1] if self.interval == math.inf else [*range(1, 40), math.inf]
        intervals = [*np.geomspace(15, NO_END * self.age, 150), math.inf]
        return min(self.rate(interval, n) for interval in intervals for n in counts)

    def sample(self, seed: int) -> tuple[bm.History, float]:
        """Draw a fleet, and give its expected failures in the next half of the ages observed."""
        rng, rows, to_come = np.random.default_rng(seed), [], 0.0
        for system in range(self.systems):
            frailty = rng.gamma(self.frailty, 1 / self.frailty) if self.frailty else 1.0
            age = self.age * rng.uniform(0.8, 1.2)
            for start, young, old, factor in self.cycles(self.interval, age):
                ends = young**self.shape, old**self.shape
                count = rng.poisson(frailty * factor * (ends[1] - ends[0]) / SCALE**self.shape)
                virtual = rng.uniform(*ends, count) ** (1 / self.shape)
                rows += [(system, start, "pm")] if start else []
                rows += [(system, start - young + x, "failure") for x in virtual]
            rows.append((system, age, "end"))
            so_far, later = (self.failures(self.interval, x) for x in (age, age + self.age / 2))
            to_come += frailty * (later - so_far)
        return bm.read_history(pd.DataFrame(rows, columns=COLUMNS)), to_come


ADVICE = {
    "constant rate, systems differ": Truth("poisson", 25, 400, 1, frailty=2),
    "constant rate, PM is useless": Truth("poisson", 15, 400, 1, interval=100),
    "wear, systems differ": Truth("minimal", 14, 250, 2, frailty=2),
    "PM halves the age": Truth("liu2", 12, 300, 2.5, 0, 70, 0.5, 0.5),
    "PM takes 70 % off the latest age": Truth("liu1", 12, 300, 2.5, 0, 70, 1, 0.3),
    "PM renews, but adds 40 % to the hazard": Truth("liu3", 15, 300, 2.5, 0, 70, 0, 0, 1.4),
}
OTHERS = {
    "improves with age": Truth("minimal", 20, 400, 0.7),
    "mild wear, PM is useless": Truth("minimal", 15, 400, 1.5, 3, 100),
    "PM renews": Truth("minimal_perfect", 12, 600, 3, 0, 80, 0, 0),
    "PM renews, and few failures are left": Truth("minimal_perfect", 8, 300, 2, 0, 70, 0, 0),
    "constant rate, PM is useless, few failures": Truth("poisson", 8, 300, 1, interval=70),
}


def judged(truth: Truth, seed: int) -> dict[str, float]:
    """Judge the default analysis of one fleet, and that of a user who was told the true model."""
    (history, to_come), row = truth.sample(seed), {}
    interval = truth.interval if truth.interval < math.inf else None
    costs = bm.Costs(REPAIR, PM if interval else None, REPLACEMENT)
    quiet = {"random_seed": seed, "progressbar": False}
    told = bm.compare([truth.model], history, frailty=bool(truth.frailty), workers=1, **quiet)
    for name, source in (("", bm.compare(history, workers=1, **quiet)), (", told", told)):
        best = bm.optimize_policy(source, costs, **quiet)
        ahead = bm.forecast(source, truth.age / 2, pm_interval=interval, **quiet)
        ratio = ahead.fleet["expected_failures"] / to_come
        as_stated = truth.rate(best.interval, best.cycles, best.horizon)
        row["regret" + name] = truth.rate(best.interval, best.cycles) / truth.least_rate() - 1
        row["covered" + name] = float(best.lower <= as_stated <= best.upper)
        row["forecast off" + name] = max(ratio, 1 / ratio) - 1
    return row


def advice(truths: dict[str, Truth], fleets: int) -> None:
    """Print the mean for each truth, and the mean and the median of all."""
    rows = {(name, seed): judged(x, seed) for name, x in truths.items() for seed in range(fleets)}
    table = pd.DataFrame(rows).T
    means = table.groupby(level=0, sort=False).mean()
    print(pd.concat([means, table.agg(["mean", "median"])]).round(3).to_string())


def followed(seed: int, places: int = 60, review: float = 50.0, reviews: int = 30) -> float:
    """Refit and plan again at every review; give the cost over that of the best single life."""
    rng, until = np.random.default_rng(seed), review * reviews
    # Both ways of working get the same systems, in the same order.
    frailties, number, age = (
        rng.gamma(2, 1 / 2, (places, 100)),
        np.zeros(places, int),
        np.zeros(places),
    )
    rows, paid, due = [], 0.0, np.full(places, np.inf)

    def run(place: int, time: float) -> float:
        low, high = (age[place] / SCALE) ** 2, ((age[place] + time) / SCALE) ** 2
        mean = frailties[place, number[place]] * (high - low)
        times = SCALE * np.sqrt(rng.uniform(low, high, rng.poisson(mean)))
        rows.extend((f"{place}-{number[place]}", x, "failure") for x in times)
        age[place] += time
        return REPAIR * mean

    for done in range(1, reviews + 1):
        for place in range(places):
            paid += run(place, min(due[place], review))
            if due[place] < review:
                rows.append((f"{place}-{number[place]}", age[place], "retired"))
                number[place], age[place] = number[place] + 1, 0.0
                paid += REPLACEMENT + run(place, review - due[place])
        if done < reviews:
            names = [f"{place}-{n}" for place, n in enumerate(number)]
            in_service = [(name, x, "end") for name, x in zip(names, age, strict=True)]
            history = bm.read_history(pd.DataFrame(rows + in_service, columns=COLUMNS))
            model = bm.RepairModel(frailty=bm.Frailty())
            fit = bm.evidence(model, history, draws=400, random_seed=seed).fit
            costs = bm.Costs(REPAIR, None, REPLACEMENT)
            table = bm.plan(fit, costs, review, periods=1, draws=200, progressbar=False).table
            due = table["due_in"][names].to_numpy()
    life = SCALE * math.sqrt(REPLACEMENT / REPAIR)
    lives = np.diff([*np.arange(0, until, life), until])
    single = REPAIR * (frailties[:, : len(lives)] @ (lives / SCALE) ** 2).sum()
    return paid / (single + REPLACEMENT * places * (len(lives) - 1))


def plan(fleets: int = 5) -> None:
    """Print what following the plan saves, on fleets that differ."""
    savings = 1 - np.array([followed(seed) for seed in range(fleets)])
    error = savings.std(ddof=1) / math.sqrt(fleets)
    print(f"The plan saves {savings.mean():.1%} ± {error:.1%}; by fleet, {savings.round(3)}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesMaintWarning)
    studies = {
        "advice": lambda: advice(ADVICE, 12),
        "others": lambda: advice(OTHERS, 8),
        "plan": plan,
    }
    if len(sys.argv) != 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]]()
