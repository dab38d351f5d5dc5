"""Speed beside SurPyval and stock PyMC, and growth with the size of the history.

python benchmarks/speed.py [ratios] [growth]

Each job runs in a process of its own: once with empty compile caches, and once more with them warm.
"""

import contextlib
import io
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import stock
from shared_data import history, references, shared_path

import bayes_maint as bm

QUIET: dict[str, Any] = {"random_seed": 0, "progressbar": False}
Figures = dict[str, float]


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """Give a result and the seconds that it took."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def case(name: str) -> tuple[dict[str, Any], bm.RepairModel, bm.History]:
    """Give a reference case's spec, model and history."""
    found = references()[name]
    return found["model"], bm.RepairModel.from_dict(found["model"]), history(found["data"])


def our_bootstrap() -> Figures:
    """Time 1,000 refits with every statistic; then again, as SurPyval is, after a first call."""
    _, model, data = case("amc-kijima2")
    test = bm.bootstrap_gof
    seconds = [timed(lambda: test(model, data, 1000, **QUIET))[1] for _ in range(4)]
    return {"first_call": seconds[0], "seconds": float(np.median(seconds[1:]))}


def surpyval_bootstrap() -> Figures:
    """Time 40 refits with one statistic, and scale that to 1,000."""
    from surpyval.recurrent import GeneralizedRenewal

    times = history("amc_ambassador").to_frame().query("event == 'failure'")["time"]
    fitted = GeneralizedRenewal.fit(times.to_numpy(), kijima="ii")
    return {"seconds": 25 * timed(lambda: fitted.cramer_von_mises(40, random_state=0))[1]}


def our_evidence(name: str, draws: str) -> Figures:
    """Time the evidence."""
    _, model, data = case(name)
    evidence = bm.evidence
    found, seconds = timed(lambda: evidence(model, data, draws=int(draws), random_seed=0))
    return {"seconds": seconds, "log_evidence": found.log_evidence, "error": found.standard_error}


def stock_evidence() -> Figures:
    """Time the evidence of five models, the first of them the reference."""
    spec, _, data = case("engines-kijima2")
    (value, error), seconds = timed(lambda: stock.evidence(spec, data))
    free, total = spec["corrective"]["age_factor"], seconds
    for effect, cm, pm in (
        ("kijima1", free, free),
        ("kijima2", free, 0.0),
        ("kijima2", 1.0, free),
        ("kijima2", 1.0, 1.0),
    ):
        tables = {
            "corrective": {"effect": effect, "age_factor": cm},
            "preventive": {"age_factor": pm},
        }
        total += timed(lambda tables=tables: stock.evidence(spec | tables, data))[1]
    return {"seconds": seconds, "log_evidence": value, "error": error, "five_models": total}


def least_ess(posterior: Any, names: list[str]) -> float:
    """Give the least bulk effective sample size."""
    import arviz as az

    return min(float(az.ess(posterior[name].to_numpy(), method="bulk")) for name in names)


def stock_nuts(name: str) -> Figures:
    """Time compiling and sampling, at nutpie's defaults and on all cores."""
    import nutpie

    spec, model, data = case(name)
    compiled, compiling = timed(lambda: nutpie.compile_pymc_model(stock.build(spec, data)))
    trace, sampling = timed(lambda: nutpie.sample(compiled, chains=4, seed=0, progress_bar=False))
    scalars = [x.name for x in model.to_pymc(data).free_RVs if not x.ndim]
    ess = least_ess(trace.posterior, scalars)
    return {"seconds": compiling + sampling, "sampling": sampling, "ess_a_second": ess / sampling}


def our_nuts() -> Figures:
    """Time a fit; then one to other data, which must compile nothing; then the first again."""
    import pymc as pm

    _, model, data = case("trucks-random")
    fit = bm.fit
    first = timed(lambda: fit(model, data, draws=10, tune=10, target_accept=0.9, **QUIET))[1]
    frame, compiled, compile_ = data.to_frame(), [], pm.compile
    pm.compile = lambda *a, **k: compiled.append(k.get("mode")) or compile_(*a, **k)
    other = bm.read_history(frame[frame["system"] != data.systems[0]])
    fit(model, other, draws=10, tune=10, target_accept=0.9, **QUIET)
    result, sampling = timed(lambda: fit(model, data, **QUIET))
    return {
        "compiling": first,
        "sampling": sampling,
        "ess_a_second": least_ess(result.idata.posterior, list(result.priors)) / sampling,
        "compilations_for_new_data": compiled.count("NUMBA"),
    }


def our_analysis() -> Figures:
    """Time the default command with a report and a policy; then the comparison and the policy."""
    from bayes_maint.cli import main

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        command = ["analyze", str(shared_path("data/offroad_engines.csv")), "-q"]
        command += ["-o", f"{folder}/report.html", "--costs", "repair=2,pm=8,replacement=30"]
        seconds = timed(lambda: main(command))[1]
    result, comparing = timed(lambda: bm.compare(history("offroad_engines"), **QUIET))
    policy = timed(lambda: bm.optimize_policy(result, bm.Costs(2, 8, 30), progressbar=False))[1]
    return {"seconds": seconds, "comparison": comparing, "policy": policy}


def growing(shape: str, events: str) -> Figures:
    """Time each method on histories of five failures each, on one long one, or on half of each."""
    count = int(events)
    long = {"short": 0, "long": count, "mixed": count // 2}[shape]
    system = np.append(np.zeros(long, int), 1 + np.arange(count - long) // 5)
    gaps = pd.Series(np.random.default_rng(0).weibull(2, count))
    data = bm.read_history(pd.DataFrame({"system": system, "time": gaps.groupby(system).cumsum()}))
    model, params = bm.catalog["kijima2"], {"scale": 1, "shape": 2, "cm_age_factor": 0.2}
    bm.bootstrap_gof(model, bm.example_history("valve_seats"), 19, **QUIET)
    bm.evidence(model, bm.example_history("valve_seats"), draws=200)
    work = {
        "likelihood": lambda: bm.log_likelihood(model, data, params),
        "mle": lambda: bm.mle(model, data),
        "evidence": lambda: bm.evidence(model, data, draws=200, random_seed=0),
        "bootstrap": lambda: bm.bootstrap_gof(model, data, 19, workers=1, **QUIET),
    }
    seconds = {name: timed(each)[1] for name, each in work.items()}
    return seconds | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def in_process(job: Callable[..., Figures], *arguments: str, cache: str | None = None) -> Figures:
    """Run a job in a new interpreter."""
    caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    command = [sys.executable, __file__, "--job", job.__name__, *arguments]
    environment = os.environ | (caches if cache else {})
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def cold_and_warm(job: Callable[..., Figures], *arguments: str) -> Figures:
    """Print both runs' figures, and give the warm ones."""
    with tempfile.TemporaryDirectory() as cache:
        for state in ("first run", "warm"):
            figures = in_process(job, *arguments, cache=cache)
            shown = ", ".join(f"{name} {value:.6g}" for name, value in figures.items())
            print(job.__name__, *arguments, f"({state}): {shown}", flush=True)
    return figures


def ratios() -> None:
    """Print how many times faster we are than each yardstick."""
    ours, theirs = cold_and_warm(our_bootstrap), in_process(surpyval_bootstrap)
    found = {"bootstrap (target 250)": theirs["seconds"] / ours["seconds"]}
    print("surpyval_bootstrap:", theirs)
    ours, five = (
        cold_and_warm(our_evidence, "engines-kijima2", "1000"),
        cold_and_warm(stock_evidence),
    )
    # A smaller error than stock's earns no credit; a greater one is charged for.
    charge = max(1.0, (ours["error"] / five["error"]) ** 2)
    found["fixed-effect evidence (target 8)"] = five["seconds"] / ours["seconds"] / charge
    ours, theirs = (
        cold_and_warm(our_evidence, "engines-random", "1000"),
        cold_and_warm(stock_nuts, "engines-random"),
    )
    charge = max(1.0, (ours["error"] / 0.1) ** 2)
    found["latent evidence (target 1)"] = theirs["seconds"] / ours["seconds"] / charge
    ours, theirs = cold_and_warm(our_nuts), cold_and_warm(stock_nuts, "trucks-random")
    found["NUTS (target 20)"] = ours["ess_a_second"] / theirs["ess_a_second"]
    ours = cold_and_warm(our_analysis)
    found["analyze (target 1)"] = five["five_models"] / ours["seconds"]
    found["comparison over policy (target 1)"] = ours["comparison"] / ours["policy"]
    print(pd.Series(found).round(2).to_string(), flush=True)


def growth() -> None:
    """Print seconds and memory by size."""
    for shape in ("short", "long", "mixed"):
        rows = {n: in_process(growing, shape, str(n)) for n in (1000, 10_000, 100_000)}
        print(shape, pd.DataFrame(rows).T.round(3), sep="\n", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--job"]:
        print(json.dumps(globals()[sys.argv[2]](*sys.argv[3:])))
    else:
        for part in (ratios, growth):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
