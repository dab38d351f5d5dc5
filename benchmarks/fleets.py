"""The default analysis on real fleets, which may not be redistributed.

python benchmarks/fleets.py [forecasts[=FLEET,FLEET]] [water_mains] [analyze]
"""

import subprocess
import sys
import tempfile
import time
import warnings

import pandas as pd
from shared_data import shared_path, water_mains_arguments
from trials import forecasts as scoring
from trials import water_mains as mains
from trials.forecasts import FLEETS


def forecasts(names: str = "") -> None:
    """Forecast the third and the last quarter of these fleets, or of all, beside smoothing."""
    rows = {}
    for name in names.split(",") if names else FLEETS:
        rows[name] = scoring.trial(pd.read_csv(shared_path(FLEETS[name])))
    print(scoring.summary(rows), flush=True)


def water_mains() -> None:
    """Forecast seven years of breaks, pipe by pipe."""
    print(mains.trial(), flush=True)


def analyze() -> None:
    """Time the whole command, with its report, on one core."""
    files = {name: [str(shared_path(path))] for name, path in FLEETS.items()}
    files["water_mains"] = water_mains_arguments()
    for name, arguments in files.items():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "bayes_maint", "analyze", *arguments, "-q"]
            start = time.perf_counter()
            command += ["-o", f"{folder}/report.html", "--workers", "1"]
            command += ["--costs", "repair=10,pm=1,replacement=100"]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {x.__name__: x for x in (forecasts, water_mains, analyze)}
    for name, *options in (argument.split("=") for argument in sys.argv[1:] or parts):
        parts[name](*options)
