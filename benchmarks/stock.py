"""Stock PyMC: the same models as one would first write them, with a scan and centred latents."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

import bayes_maint as bm


def padded(history: bm.History) -> tuple[np.ndarray, np.ndarray]:
    """Lay the gaps and the events out by step and system, so that the scan is short."""
    frame = history.to_frame()
    frame["gap"] = frame.groupby("system")["time"].diff().fillna(frame["time"])
    frame = frame[frame["gap"] > 0]
    frame = frame.assign(step=frame.groupby("system").cumcount())
    gap, event = (frame.pivot(index="step", columns="system", values=x) for x in ("gap", "event"))
    return gap.fillna(0.0).to_numpy(float), event.fillna("").to_numpy(str)


def variable(name: str, entry: Any, count: int = 0) -> Any:
    """Turn an entry of a spec into a number, a prior or a vector of random effects."""
    if not isinstance(entry, dict):
        return entry
    rest = {key: value for key, value in entry.items() if key not in ("dist", "random")}
    if "dist" in entry:
        return getattr(pm, entry["dist"])(name, **rest)
    p = {key: variable(f"{name}_{key}", value) for key, value in rest.items()}
    if entry["random"] == "Beta":
        return pm.Beta(name, mu=p["mean"], nu=p["concentration"], shape=count)
    return pm.Gamma(name, alpha=p["shape"], beta=p["shape"] / p["mean"], shape=count)


def build(spec: dict[str, Any], history: bm.History) -> pm.Model:
    """Write a Weibull model with Kijima repairs, all of type I or all of type II."""
    gap, event = padded(history)
    real = gap > 0
    followed = np.vstack([real[1:], np.zeros_like(real[:1])])
    first_type = spec["corrective"]["effect"] == "kijima1"
    with pm.Model() as model:
        scale, shape = (variable(name, spec["baseline"][name]) for name in ("scale", "shape"))
        factors = {"age_factor": pt.ones(gap.shape), "hazard_factor": pt.ones(gap.shape)}
        for table, prefix, kind in (("corrective", "cm_", "failure"), ("preventive", "pm_", "pm")):
            where = np.nonzero((event == kind) & followed)
            for name in factors.keys() & spec.get(table, {}).keys():
                value = variable(prefix + name, spec[table][name], len(where[0]))
                factors[name] = factors[name][where].set(value)
        after = pytensor.scan(
            lambda x, a, v: v + a * x if first_type else a * (v + x),
            sequences=[pt.as_tensor(gap), factors["age_factor"]],
            outputs_info=[pt.zeros(gap.shape[1])],
            return_updates=False,
        )
        age = pt.concatenate([pt.zeros((1, gap.shape[1])), after[:-1]])[np.nonzero(real)] + 1e-12
        log_b = pt.log(factors["hazard_factor"])
        log_m = (pt.cumsum(log_b, axis=0) - log_b)[np.nonzero(real)]
        end = (age + gap[real]) / scale
        log_intensity = log_m + pt.log(shape / scale) + (shape - 1) * pt.log(end)
        spent = pt.exp(log_m) * (end**shape - (age / scale) ** shape)
        pm.Potential("likelihood", (log_intensity * (event[real] == "failure") - spent).sum())
    return model


def evidence(spec: dict[str, Any], history: bm.History, chains: int = 4) -> tuple[float, float]:
    """Give the log evidence by ``pm.sample_smc``, and its error from the spread of the chains."""
    trace = pm.sample_smc(
        model=build(spec, history),
        chains=chains,
        random_seed=0,
        progressbar=False,
        compute_convergence_checks=False,
    )
    stages = trace.sample_stats["log_marginal_likelihood"].to_numpy().reshape(chains, -1)
    by_chain = [np.hstack(own).astype(float) for own in stages]
    last = np.array([own[np.isfinite(own)][-1] for own in by_chain])
    return float(last.mean()), float(last.std(ddof=1) / chains**0.5)
