"""What following the advice and the plan does to simulated plants, whose true costs are known.

python benchmarks/advice.py plants 10 200 3   # plants of each kind, first seed, rounds: two hours
python benchmarks/advice.py calibration       # about five minutes
python benchmarks/advice.py plan              # about two minutes
"""

import math
import sys
import warnings

import numpy as np
import pandas as pd
from trials import plants as trial

import bayes_maint as bm

SCALE, REPAIR, REPLACEMENT = 100.0, 1.0, 3.0
COLUMNS = ["system", "time", "event"]
BANDS = [0.75, 0.85, 0.95, 1.0]  # Of the stated probability; no change is advised below the first.


def stated_and_true(advice: bm.Advice, saving: float) -> dict[str, float]:
    """Set what a change was said to save beside what it does."""
    covered = advice.lower <= saving <= advice.upper
    said = {"probability": advice.probability, "stated saving": advice.saving}
    return {**said, "saved": float(saving > 0), "true saving": saving, "covered": float(covered)}


def print_calibration(rows: list[dict[str, float]]) -> None:
    """Print, by the stated probability, how often the changes saved."""
    table = pd.DataFrame(rows)
    bands = table.groupby(pd.cut(table["probability"], BANDS, include_lowest=True), observed=True)
    found = pd.concat([bands.mean().assign(changes=bands.size()), table.mean().to_frame("all").T])
    print(found.fillna(len(table)).round(3).to_string())


def plants(*arguments: int) -> None:
    """Run the trial of ordinary plants, and note each change that is advised on the way."""
    rows = []
    trial.run(lambda *change: rows.append(stated_and_true(*change)), *arguments)
    print_calibration(rows)


def calibration(fleets: int = 600) -> None:
    """Draw truths from the priors that the analysis has, so that its probabilities should hold."""
    priors = (
        bm.Prior("LogNormal", mu=math.log(SCALE), sigma=0.4),
        bm.Prior("Uniform", lower=1, upper=3.5),
    )
    effect = bm.Kijima2(bm.Prior("Uniform", lower=0, upper=0.9))
    model, rows = bm.RepairModel(bm.Weibull(*priors), preventive=effect), []
    for seed in range(fleets):
        rng = np.random.default_rng(seed)
        scale, shape = SCALE * rng.lognormal(0, 0.4), rng.uniform(1, 3.5)
        factor, pm = rng.uniform(0, 0.9), math.exp(rng.uniform(math.log(0.05), math.log(0.5)))
        truth = bm.RepairModel(bm.Weibull(scale, shape), preventive=bm.Kijima2(factor))
        history = bm.simulate(truth, 3, 300, 50, random_seed=rng)
        fit = bm.evidence(model, history, draws=1000, random_seed=rng).fit
        advice = bm.advise(fit, bm.Costs(REPAIR, pm), progressbar=False)
        if advice.changes:
            before, after = (rate(scale, shape, factor, pm, x) for x in (50, advice.changes["pm"]))
            rows.append(stated_and_true(advice, 1 - after / before))
    print_calibration(rows)


def rate(scale: float, shape: float, factor: float, pm: float, interval: float) -> float:
    """Give the cost rate of Kijima II PM with minimal repair, over the first 900 time units."""
    cycles = np.arange(math.ceil(900 / interval))
    start = interval * factor * (1 - factor**cycles) / (1 - factor)
    paid = pm + REPAIR * (((start + interval) / scale) ** shape - (start / scale) ** shape)
    return float(np.interp(900 / interval, [0, *(cycles + 1)], [0, *paid.cumsum()]) / 900)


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
    studies = {"plants": plants, "calibration": calibration, "plan": plan}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]](*map(int, sys.argv[2:]))
