"""Every reference case at default settings."""

import warnings

import numpy as np
import pandas as pd
from shared_data import history, references

import bayes_maint as bm


def worst_mean(fit: bm.Fit, case: dict) -> float:
    """Give the greatest distance of a posterior mean from the reference, in posterior sds."""
    means = fit.summary()["mean"]
    return max(
        abs(x - case["posterior_mean"][n]) / case["posterior_sd"][n] for n, x in means.items()
    )


def check(case: dict) -> dict[str, float]:
    """Set our figures beside one reference's."""
    model, data = bm.RepairModel.from_dict(case["model"]), history(case["data"])
    latent = "random" in case["name"] or "brown" in case["name"]
    runs = [bm.evidence(model, data, random_seed=seed) for seed in range(10 if latent else 1)]
    misses = np.array([run.log_evidence - case["log_evidence"] for run in runs])
    fit = bm.fit(model, data, random_seed=0, progressbar=False)
    row = {
        "evidence": misses[np.abs(misses).argmax()],
        "error": np.mean([run.standard_error for run in runs]),
        "spread": misses.std(ddof=1) if latent else np.nan,
        "smc_mean": max(worst_mean(run.fit, case) for run in runs),
        "nuts_mean": worst_mean(fit, case),
        "r_hat": fit.summary()["r_hat"].max(),
        "ess": fit.summary()["ess_bulk"].min(),
        "divergences": int(fit.idata.sample_stats["diverging"].sum()),
    }
    if best := case.get("mle"):
        row["log_l"] = bm.log_likelihood(model, data, best["params"]) - best["log_likelihood"]
        row["mle"] = bm.mle(model, data).log_likelihood - best["log_likelihood"]
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.BayesMaintWarning)
    table = pd.DataFrame({name: check(case) for name, case in references().items()}).T
    print(table.to_string(float_format="{:.4g}".format), flush=True)
