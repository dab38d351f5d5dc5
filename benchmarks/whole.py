"""The whole analysis, in units of one Bayesian Kijima II fit of the dump trucks by SurPyval.

python benchmarks/whole.py [analyze] [first_run] [two_cores] [describe] [compiling] [million]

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


def command(name: str, workers: int = 1) -> list[str]:
    """Give the command that is timed."""
    file = shared_path(f"{'fleets' if name.startswith('lanl') else 'data'}/{name}.csv")
    options = ["-q", "-o", "report.html", "--costs", "repair=2,pm=1,replacement=10"]
    if workers == 1:
        options += ["--workers", "1"]
    return ["-m", "bayes_maint", "analyze", str(file), *options]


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
    measured(command("dump_trucks"))
    for name, target in {"dump_trucks": 1.5, "offroad_engines": 2.5, "lanl_18": 6}.items():
        seconds = measured(command(name))[0]
        yield name, f"{seconds / unit:.1f} units ({seconds:.1f} s)", str(target)
    mains = ["-m", "bayes_maint", "analyze", *water_mains_arguments(), "-q", "--workers", "1"]
    seconds, memory, _ = measured([*mains, "--horizon", "7", "--replicates", "0"])
    found = f"{seconds / unit:.1f} units ({seconds:.0f} s), {memory:.2f} GB"
    yield "water mains: comparison, forecast and backtest", found, "12, under 1 GB"


def first_run(unit: float) -> Iterator[Row]:
    """Time the trucks with empty compile caches and again; the best of three of each."""
    pairs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            runs = (measured(command("dump_trucks"), NUMBA_CACHE_DIR=cache) for _ in range(2))
            pairs.append([seconds for seconds, *_ in runs])
    cold, warm = np.min(pairs, axis=0)
    yield "a first run, with empty caches", f"{(cold - warm) / unit:.1f} units more", "3"


def two_cores(unit: float) -> Iterator[Row]:
    """Time the engines with the default workers."""
    seconds = measured(command("offroad_engines", 2))[0]
    yield "offroad_engines on all cores", f"{seconds / unit:.1f} units ({seconds:.1f} s)", ""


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
    for part in (analyze, first_run, two_cores, describe, compiling, million):
        for row in part(one) if part.__name__ in sys.argv or len(sys.argv) == 1 else ():
            print(f"| {' | '.join(row)} |", flush=True)
