"""The whole analysis, in units of one Bayesian Kijima II fit of the dump trucks by SurPyval.

python benchmarks/whole.py [analyze] [mains] [backtest] [update] [filtering] [first_run]
    [two_cores] [describe] [compiling] [million]

Every job is a process of its own, imports included. Unless it says so, the caches are warm.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from shared_data import history, shared_path, water_mains_arguments
from trials.forecasts import FLEETS, age_at

Row = tuple[str, str, str]


def measured(command: list[str], **environment: str) -> tuple[float, float, str]:
    """Run Python; give its seconds, its peak memory in GB, and what it printed."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as printed:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *command], cwd=folder, env=os.environ | environment, stdout=printed
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit(f"Failed: {command}")
        printed.seek(0)
        return seconds, usage.ru_maxrss / 2**20, printed.read()


def job(name: str, *arguments: str, **environment: str) -> tuple[dict[str, float], float]:
    """Run one of this file's jobs; give its figures and its peak memory."""
    _, memory, printed = measured(
        [str(Path(__file__).resolve()), "--job", name, *arguments], **environment
    )
    return json.loads(printed.splitlines()[-1]), memory


def fleet_file(name: str) -> str:
    """Give the path of a real fleet."""
    return str(shared_path(FLEETS[name]))


def command(file: str, workers: int = 1) -> list[str]:
    """Give the command that is timed."""
    options = ["-q", "-o", "report.html", "--costs", "repair=2,pm=1,replacement=10"]
    if workers == 1:
        options += ["--workers", "1"]
    return ["-m", "bayes_maint", "analyze", file, *options]


def in_units(seconds: float, unit: float) -> str:
    """Word a time."""
    return f"{seconds / unit:.1f} units ({seconds:.0f} s)"


def log_until(name: str, age: float) -> pd.DataFrame:
    """Give a fleet's log as it stood when its systems had this age."""
    frame = pd.read_csv(fleet_file(name))[["system", "time", "event"]]
    ends = frame.groupby("system")["time"].max()
    running = pd.DataFrame({"system": ends.index[ends > age], "time": age, "event": "end"})
    return pd.concat([frame[frame["time"] <= age], running])


def ages_at(name: str, shares: list[float]) -> np.ndarray:
    """Give the ages by which these shares of a fleet's time at risk had passed."""
    return age_at(pd.read_csv(fleet_file(name)).groupby("system")["time"].max(), shares)


def surpyval_fit() -> dict[str, float]:
    """Time the unit."""
    from surpyval.recurrent import GeneralizedRenewal

    rows = history("dump_trucks").to_frame().query("event in ('failure', 'end')")
    data = (
        rows["time"].to_numpy(),
        rows["system"].to_numpy(),
        1 * (rows["event"] == "end").to_numpy(),
    )
    start = time.perf_counter()
    GeneralizedRenewal.fit_bayes(*data, kijima="ii")
    return {"seconds": time.perf_counter() - start}


def first_fit() -> dict[str, float]:
    """Time a fit of ten draws, which is nearly all compiling."""
    import bayes_maint as bm

    fit, data = bm.fit, history("dump_trucks")
    start = time.perf_counter()
    fit(bm.catalog["random_kijima2"], data, draws=10, tune=10, target_accept=0.9, progressbar=False)
    return {"seconds": time.perf_counter() - start}


def half_backtest(name: str) -> dict[str, float]:
    """Time the default backtest of a fleet's third quarter, from its first half."""
    import bayes_maint as bm

    cutoff, end = ages_at(name, [0.5, 0.75])
    data = bm.read_history(log_until(name, end))
    start = time.perf_counter()
    bm.backtest(None, data, cutoff, random_seed=0, progressbar=False, workers=1)
    return {"seconds": time.perf_counter() - start}


def random_factors(repairs: str) -> dict[str, float]:
    """Time the evidence of Zhang and Xie's model, on systems with 25 repairs each."""
    import bayes_maint as bm

    truth = bm.RepairModel(bm.Weibull(10, 3), bm.Kijima2(bm.RandomBeta(0.4, 4)))
    data = bm.simulate(truth, int(repairs) // 25, None, None, 25, random_seed=0)
    bm.evidence(bm.catalog["zhang_xie"], bm.example_history("aircon_24"), draws=200)
    start = time.perf_counter()
    found = bm.evidence(bm.catalog["zhang_xie"], data, draws=1000, random_seed=0)
    return {"seconds": time.perf_counter() - start, "error": found.standard_error}


def at_size(events: str) -> dict[str, float]:
    """Time three methods on histories of five failures each."""
    import bayes_maint as bm

    system = np.arange(int(events)) // 5
    gaps = pd.Series(np.random.default_rng(0).weibull(2, int(events)))
    data = bm.read_history(pd.DataFrame({"system": system, "time": gaps.groupby(system).cumsum()}))
    model, params = bm.catalog["kijima2"], {"scale": 1, "shape": 2, "cm_age_factor": 0.2}
    bm.evidence(model, bm.example_history("valve_seats"), draws=200)
    work = {
        "likelihood": lambda: bm.log_likelihood(model, data, params),
        "mle": lambda: bm.mle(model, data),
        "evidence": lambda: bm.evidence(model, data, draws=200, random_seed=0),
    }
    # One likelihood is so brief that a single timing is mostly noise.
    return {
        name: min(timeit.repeat(each, number=1, repeat=5 if name == "likelihood" else 1))
        for name, each in work.items()
    }


def analyze(unit: float) -> Iterator[Row]:
    """Time the command on four fleets."""
    measured(command(fleet_file("dump_trucks")))
    seconds = {}
    for name, target in {"dump_trucks": 1.75, "offroad_engines": 2.85, "lanl_18": 6.5}.items():
        seconds[name] = measured(command(fleet_file(name)))[0]
        yield name, in_units(seconds[name], unit), str(target)
    movers = measured(command(fleet_file("earth_movers")))[0]
    ratio = movers / seconds["offroad_engines"]
    yield "earth_movers, over the engines", f"{ratio:.1f} times ({movers:.0f} s)", "3"


def mains(unit: float) -> Iterator[Row]:
    """Time the comparison, forecast and backtest of the water mains."""
    line = ["-m", "bayes_maint", "analyze", *water_mains_arguments(), "-q", "--workers", "1"]
    seconds, memory, _ = measured([*line, "--horizon", "7", "--replicates", "0"])
    yield "water mains", f"{in_units(seconds, unit)}, {memory:.2f} GB", "under 1 GB"


def backtest(unit: float) -> Iterator[Row]:
    """Time the backtest of a large fleet whose repairs are few enough for random factors."""
    seconds = job("half_backtest", "titan_gpu_slots")[0]["seconds"]
    yield "backtest of titan_gpu_slots", in_units(seconds, unit), "10"


def update(_: float) -> Iterator[Row]:
    """Time an analysis from the result without the last 3 % of the time: a month in three years."""
    for name in ("offroad_engines", "lanl_18"):
        with tempfile.TemporaryDirectory() as folder:
            log_until(name, ages_at(name, [0.97])[0]).to_csv(f"{folder}/log.csv", index=False)
            saving = ["-q", "--replicates", "0", "--workers", "1", "--save", f"{folder}/last.nc"]
            measured(["-m", "bayes_maint", "analyze", f"{folder}/log.csv", *saving])
            whole = measured(command(fleet_file(name)))[0]
            updated = measured([*command(fleet_file(name)), "--update", f"{folder}/last.nc"])[0]
        yield f"update of {name}, over a new analysis", f"{updated / whole:.2f}", "0.33"


def filtering(_: float) -> Iterator[Row]:
    """Time the particle filter at ten times the size."""
    small, large = (job("random_factors", repairs)[0] for repairs in ("500", "5000"))
    found = f"{large['seconds'] / small['seconds']:.0f} times ({large['seconds']:.0f} s)"
    errors = f"errors {small['error']:.2f} and {large['error']:.2f}"
    yield "zhang_xie, from 500 repairs to 5,000", f"{found}, {errors}", "15"


def first_run(unit: float) -> Iterator[Row]:
    """Time the trucks with empty compile caches and again; the best of three of each."""
    pairs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            line = command(fleet_file("dump_trucks"))
            runs = (measured(line, NUMBA_CACHE_DIR=cache) for _ in range(2))
            pairs.append([seconds for seconds, *_ in runs])
    cold, warm = np.min(pairs, axis=0)
    yield "a first run, with empty caches", f"{(cold - warm) / unit:.1f} units more", "3"


def two_cores(unit: float) -> Iterator[Row]:
    """Time the engines with the default workers."""
    seconds = measured(command(fleet_file("offroad_engines"), 2))[0]
    yield "offroad_engines on all cores", in_units(seconds, unit), ""


def describe(_: float) -> Iterator[Row]:
    """List the heavy libraries that the command imports."""
    script = "import sys; from bayes_maint.cli import main; main(['describe', 'valve_seats']); "
    script += (
        "print(', '.join({'pymc', 'arviz', 'numba', 'matplotlib'} & {*sys.modules}) or 'none')"
    )
    yield (
        "describe: of PyMC, ArviZ, Numba, matplotlib",
        measured(["-c", script])[2].splitlines()[-1],
        "none",
    )


def compiling(_: float) -> Iterator[Row]:
    """Time a first fit with warm caches."""
    seconds = min(job("first_fit")[0]["seconds"] for _ in range(3))
    yield "compiling for a first fit", f"{seconds:.1f} s", ""


def million(_: float) -> Iterator[Row]:
    """Time a million events against a hundred thousand."""
    (small, _), (large, memory) = (job("at_size", str(n)) for n in (100_000, 1_000_000))
    for name, seconds in large.items():
        yield (
            f"{name} at a million events",
            f"{seconds / small[name]:.1f} times ({seconds:.1f} s)",
            "12",
        )
    yield "memory at a million events", f"{memory:.2f} GB", "2"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--job"]:
        print(json.dumps(globals()[sys.argv[2]](*sys.argv[3:])))
        sys.exit()
    one = float(np.median([job("surpyval_fit")[0]["seconds"] for _ in range(3)]))
    print(f"One unit is {one:.2f} s.\n\n| work | measured | target |\n| --- | --- | --- |")
    of_analysis = analyze, mains, backtest, update, filtering, first_run, two_cores
    for part in (*of_analysis, describe, compiling, million):
        for row in part(one) if part.__name__ in sys.argv or len(sys.argv) == 1 else ():
            print(f"| {' | '.join(row)} |", flush=True)
