"""Models and histories that several test files share."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import bayes_maint as bm

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"

ignore_assumptions = pytest.mark.filterwarnings("ignore::bayes_maint.AssumptionWarning")
ignore_diagnostics = pytest.mark.filterwarnings("ignore::bayes_maint.InferenceWarning")

BASELINES = [
    {"family": "weibull", "scale": 9.0, "shape": 2.2},
    {"family": "weibull", "scale": 6.0, "shape": 0.7},
    {"family": "loglinear", "log_rate": -2.5, "slope": 0.06},
    {"family": "loglinear", "log_rate": -1.5, "slope": -0.03},
    {"family": "loglinear", "log_rate": -2.0, "slope": 0.0},
]
PLAIN_EFFECTS = [{"effect": "minimal"}, {"effect": "perfect"}]
AGE_EFFECTS = [
    *PLAIN_EFFECTS,
    {"effect": "kijima1", "age_factor": 0.4},
    {"effect": "kijima1", "age_factor": 0.3, "hazard_factor": 1.05},
    {"effect": "kijima2", "age_factor": 0.7, "hazard_factor": 0.95},
    {"effect": "ara", "age_factor": 0.5, "memory": 2},
    {"effect": "ara", "age_factor": 0.8, "memory": 4, "hazard_factor": 1.02},
    {"effect": "nakagawa", "hazard_factor": 1.1},
    {"effect": "nonlinear", "aging_factor": 1.08},
    {"effect": "geometric", "time_factor": 0.97},
    {"effect": "geometric", "time_factor": 0.8, "growth": "sqrt"},
    {"effect": "geometric", "time_factor": 1.3, "growth": "log"},
]
INTENSITY_EFFECTS = [
    *PLAIN_EFFECTS,
    {"effect": "ari", "intensity_factor": 0.6},
    {"effect": "ari", "intensity_factor": 0.3, "memory": 1},
    {"effect": "ari", "intensity_factor": 0.5, "memory": 3},
]


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs ../shared/{name}, which may not be redistributed")
    return SHARED / name


def reference(name):
    """Give a reference case, with its model and history; those of bundled data are committed."""
    for case in json.loads((ROOT / "tests" / "references.json").read_text()):
        if case["name"] == name:
            history = bm.example_history(case["data"].removesuffix(".csv"))
            return case, bm.RepairModel.from_dict(case["model"]), history
    cases = json.loads(shared_file("references.json").read_text())
    case = next(case for case in cases if case["name"] == name)
    history = bm.read_history(shared_file(f"data/{case['data']}"))
    return case, bm.RepairModel.from_dict(case["model"]), history


def history_of(*rows):
    with warnings.catch_warnings(action="ignore"):
        return bm.read_history(pd.DataFrame(rows, columns=["system", "time", "event"]))


def failures_at(*times):
    return history_of(*(("1", time, "failure") for time in times))


def rescaled(history, factor):
    frame = history.to_frame()
    return history_of(*frame.assign(time=frame["time"] * factor).to_numpy())


def random_spec(rng):
    """Draw a fully fixed model with two types of PM."""
    by_intensity = rng.random() < 0.25
    effects = INTENSITY_EFFECTS if by_intensity else AGE_EFFECTS
    cm, major, minor = (effects[i] for i in rng.integers(len(effects), size=3))
    baselines = BASELINES[0:3:2] if by_intensity else BASELINES
    return {
        "baseline": baselines[rng.integers(len(baselines))],
        "corrective": cm,
        "preventive": {"major": major, "minor": minor},
    }


def random_history(rng, systems=4):
    """Draw a ragged fleet with late starts, gaps and both kinds of censoring."""
    rows = [("quiet", 12.0, "end")]
    for system in range(systems):
        times = np.cumsum(rng.exponential(2.5, rng.integers(6, 16)))
        events = list(rng.choice(["failure", "failure", "pm:major", "pm:minor"], len(times)))
        if rng.random() < 0.4:
            events[1] = "start"
        if rng.random() < 0.4:
            events[2], events[4] = "end", "start"
        events[-1] = rng.choice(["end", "failure"])
        rows += [(system, time, event) for time, event in zip(times, events, strict=True)]
    return history_of(*rows)


def freed(spec):
    """Split a fixed spec into a model with every parameter free, and the values."""
    params = {}

    def free(table, prefix):
        numbers = {key: value for key, value in table.items() if isinstance(value, float)}
        params.update({prefix + key: value for key, value in numbers.items()})
        return table | dict.fromkeys(numbers, "free")

    model = {
        "baseline": free(spec["baseline"], ""),
        "corrective": free(spec["corrective"], "cm_"),
        "preventive": {k: free(table, f"pm_{k}_") for k, table in spec["preventive"].items()},
    }
    for term, prefix in {"repeats": "repeat_", "after_pm": "after_pm_"}.items():
        if term in spec:
            model[term] = free(spec[term], prefix)
    return bm.RepairModel.from_dict(model), params


def liu_models():
    baseline = bm.LogLinear(log_rate=-4.0, slope=0.015)
    above_one = bm.Prior("Uniform", lower=1, upper=3)
    effects = [bm.Kijima1(), bm.Kijima2(), bm.Nakagawa(above_one), bm.Nonlinear(above_one)]
    return {
        name: bm.RepairModel(baseline, preventive=effect)
        for name, effect in zip(["I", "II", "III", "IV"], effects, strict=True)
    }


def observed_logp(pymc_model, params):
    plain = remove_value_transforms(pymc_model)
    function = plain.compile_logp(plain.observed_RVs, mode="FAST_COMPILE")
    return function({variable.name: params[variable.name] for variable in plain.value_vars})


def known_fit(model, history):
    """Give the fit of a model that has nothing to estimate."""
    with warnings.catch_warnings(action="ignore"):
        return bm.evidence(model, history, draws=200, random_seed=0).fit
