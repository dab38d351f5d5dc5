"""The default analysis on real fleets, which may not be redistributed.

python benchmarks/fleets.py [forecasts[=FLEET,FLEET]] [baselines] [water_mains]
                            [analyze] [random_factors]
"""

import math
import runpy
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from typing import Any

import pandas as pd
from shared_data import shared_path, water_mains_arguments

import bayes_maint as bm


def trial_script(name: str) -> dict[str, Any]:
    """Load one of the scripts that judge the defaults from outside."""
    return runpy.run_path(str(shared_path(f"trials/{name}.py")))


def forecasts(names: str = "") -> None:
    """Forecast the third and the last quarter of these fleets, or of all, beside smoothing."""
    script, rows = trial_script("forecasts"), {}
    for name in names.split(",") if names else script["FLEETS"]:
        rows[name] = script["trial"](pd.read_csv(script["FLEETS"][name]))
    print(script["summary"](rows), flush=True)


def baselines() -> None:
    """Backtest the log-linear baseline against the power law, where the evidence is undecided."""
    models = [bm.RepairModel(x, frailty=bm.Frailty()) for x in (bm.Weibull(), bm.LogLinear())]
    quiet, ratios = {"random_seed": 0, "progressbar": False, "workers": 1}, []
    for path in trial_script("forecasts")["FLEETS"].values():
        frame = pd.read_csv(path)[["system", "time", "event"]]
        history, times = bm.read_history(frame), frame.query("event == 'failure'")["time"]
        for cutoff in 1.0001 * times.quantile([0.4, 0.55, 0.7, 0.82]):
            tests = [bm.backtest(model, history, cutoff, **quiet) for model in models]
            power_law, loglinear = (x.comparison.table["log_evidence"].iloc[0] for x in tests)
            if abs(power_law - loglinear) < math.log(20):
                ratios.append(tests[1].score / tests[0].score)
    better, ratio = sum(x < 1 for x in ratios), statistics.geometric_mean(ratios)
    print(f"Log-linear is better in {better} of {len(ratios)}; its CRPS is {ratio:.2f} times.")


def water_mains() -> None:
    """Forecast seven years of breaks, pipe by pipe."""
    print(trial_script("water_mains")["trial"](), flush=True)


def analyze() -> None:
    """Time the whole command, with its report, on one core."""
    files = {name: [str(path)] for name, path in trial_script("forecasts")["FLEETS"].items()}
    files["water_mains"] = water_mains_arguments()
    for name, arguments in files.items():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "bayes_maint", "analyze", *arguments, "-q"]
            start = time.perf_counter()
            command += ["-o", f"{folder}/report.html", "--workers", "1"]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)


def random_factors() -> None:
    """Time the evidence with random factors against Kijima II's: on real data, and by size."""
    truth = bm.RepairModel(bm.Weibull(10, 3), bm.Kijima2(bm.RandomBeta(0.4, 4)))
    histories = {"earth movers": bm.read_history(shared_path("fleets/earth_movers.csv"))}
    for systems in (20, 200):
        histories[f"{systems} x 25"] = bm.simulate(truth, systems, None, None, 25, random_seed=0)
    bm.evidence(bm.catalog["zhang_xie"], bm.example_history("aircon_24"), draws=200)
    for label, history in histories.items():
        for name, draws in (("kijima2", 4000), ("random_kijima1", 1000), ("zhang_xie", 1000)):
            start = time.perf_counter()
            found = bm.evidence(bm.catalog[name], history, draws=draws, random_seed=0)
            print(f"{label}, {name}: {found!r} in {time.perf_counter() - start:.2f} s", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {x.__name__: x for x in (forecasts, baselines, water_mains, analyze, random_factors)}
    for name, *options in (argument.split("=") for argument in sys.argv[1:] or parts):
        parts[name](*options)
