"""What knowledge and an earlier fleet gain, and how often a modification is wrongly credited.

python benchmarks/knowledge.py knowledge      # about ten minutes
python benchmarks/knowledge.py modification   # about as long
"""

import math
import sys
import warnings

import numpy as np
import pandas as pd

import bayes_maint as bm

QUICK = {"draws": 400, "progressbar": False, "workers": 1}
PLAIN = {**QUICK, "frailty": False, "drift": False, "repeats": False}
INTERVAL, AGE, PM_COST = 80.0, 320.0, 0.1
PERIODS, SYSTEMS = 8, 12


def cost_rate(scale: float, shape: float, interval: float) -> float:
    """Give that of perfect PM with minimal repair, where a failure costs 1."""
    return (PM_COST + (interval / scale) ** shape) / interval


def one_fleet(seed: int) -> list[dict[str, object]]:
    """Analyse one plant at three sizes, with each kind of help."""
    rng = np.random.default_rng([2601, seed])
    scale = 100 * rng.lognormal(0, 0.2)
    shape = rng.uniform(2, 3.5)
    truth = bm.RepairModel(bm.Weibull(scale, shape), preventive=bm.Perfect())
    mtbf = INTERVAL / (INTERVAL / scale) ** shape
    # Even true knowledge is not centred on the truth: its range holds it nine times in ten.
    centre = mtbf * rng.lognormal(0, math.log(2) / 1.645)

    def fleet(model: bm.RepairModel, failures: float) -> bm.History:
        systems = max(round(failures * mtbf / AGE), 1)
        return bm.simulate(model, systems, AGE, INTERVAL, random_seed=rng)

    def known(mtbf: float, wear: float, restores: tuple[float, float]) -> dict[str, bm.Knowledge]:
        stated = bm.Knowledge(mtbf=(mtbf / 2, 2 * mtbf), wear=wear, restores={"pm": restores})
        return {"knowledge": stated}

    other = bm.RepairModel(bm.Weibull(mtbf / 3, 1), preventive=bm.Minimal())
    helps = {
        "none": {},
        "true knowledge": known(centre, 0.95, (0.9, 1)),
        "MTBF 5 times too long": known(5 * mtbf, 0.95, (0.9, 1)),
        "wear denied": {"knowledge": bm.Knowledge(wear=0.05)},
        "like fleet": {"earlier": bm.compare(fleet(truth, 100), random_seed=rng, **PLAIN)},
        "unlike fleet": {"earlier": bm.compare(fleet(other, 33), random_seed=rng, **PLAIN)},
    }
    rows = []
    for failures in (5, 60):
        history = fleet(truth, failures)
        for name, given in helps.items():
            result = bm.compare(history, random_seed=seed, **given, **PLAIN)
            advice = bm.advise(result, bm.Costs(1, PM_COST), kind="periodic", progressbar=False)
            ahead = bm.forecast(result, AGE, pm_interval="current", draws=400, progressbar=False)
            advised = advice.changes.get("pm", INTERVAL)
            codes = {notice.code for notice in result.warnings}
            rows.append(
                {
                    "failures": failures,
                    "help": name,
                    "cost": cost_rate(scale, shape, advised) / cost_rate(scale, shape, INTERVAL),
                    "MTBF error": abs(math.log(ahead.fleet["mtbf"] / mtbf)),
                    "flagged": bool(codes & {"knowledge_contradicted", "unlike_earlier"}),
                    "borrowed": result.borrowed or math.nan,
                }
            )
    return rows


def knowledge(fleets: int = 10) -> None:
    """Print the advice's true cost over the present one, the MTBF's log error, and the warnings."""
    table = pd.DataFrame([row for seed in range(fleets) for row in one_fleet(seed)])
    groups = table.groupby(["failures", "help"], sort=False)
    more = {"cost error": groups["cost"].sem(), "worst cost": groups["cost"].max()}
    print(groups.mean().assign(**more).round(2).to_string())


def modified_fleet(kind: str, rng: np.random.Generator) -> bm.History:
    """Draw about 100 failures over 8 periods. Some systems or all are modified after the fourth."""
    rates = np.ones((SYSTEMS, PERIODS))
    if kind == "systems differ, worst third modified":
        rates *= rng.gamma(2, 1 / 2, (SYSTEMS, 1))
    elif kind == "systems have bad spells, worst third modified":
        rates *= rng.gamma(4, 1 / 4, (SYSTEMS, PERIODS // 2)).repeat(2, axis=1)
    elif kind == "fleet drifts, all modified":
        rates *= np.exp(np.cumsum(rng.normal(0, 0.15, PERIODS)))
    else:
        rates[:, PERIODS // 2 :] /= 2
    counts = rng.poisson(rates)
    rows = [(system, PERIODS, "end") for system in range(SYSTEMS)]
    for (system, period), count in np.ndenumerate(counts):
        rows += [(system, period + x, "failure") for x in rng.random(count)]
    so_far = counts[:, : PERIODS // 2].sum(axis=1)
    chosen = (
        range(SYSTEMS) if kind.endswith("all modified") else np.argsort(-so_far)[: SYSTEMS // 3]
    )
    rows += [(system, PERIODS / 2, "modified") for system in chosen]
    return bm.read_history(pd.DataFrame(rows, columns=["system", "time", "event"]))


def modification(fleets: int = 30) -> None:
    """Count the fleets that are told that it helped. Only in the last kind does it."""
    kinds = (
        "systems differ, worst third modified",
        "systems have bad spells, worst third modified",
        "fleet drifts, all modified",
        "the rate halves, all modified",
    )
    for index, kind in enumerate(kinds):
        found = []
        for seed in range(fleets):
            history = modified_fleet(kind, np.random.default_rng([2602, index, seed]))
            found.append(bm.compare(history, random_seed=seed, **QUICK).modification)
        table = pd.DataFrame(found)
        ratio = table["ratio"].median()
        told = {level: int((table["p_helped"] >= level).sum()) for level in (0.95, 0.9, 0.5)}
        print(
            f"{kind}: of {fleets}, p_helped reaches {told}; median ratio {ratio:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesMaintWarning)
    studies = {"knowledge": knowledge, "modification": modification}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]](*map(int, sys.argv[2:]))
