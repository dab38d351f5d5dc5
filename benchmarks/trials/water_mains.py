"""Which water mains break next? Fitted on 1998 to 2014, and judged on 2015 to 2021.

A negative binomial regression on material and the logs of length, diameter and age forecasts 532
breaks (502 came), has a Poisson deviance of 2,086, and finds 26.5 % of the breaks in 5 % of the
length.
"""

import time

import numpy as np
import pandas as pd
from scipy import special
from shared_data import shared_path

import bayes_maint as bm


def trial(cutoff="2015-01-01", years=7):
    of_breaks, of_pipes = (shared_path(f"fleets/water_mains_{x}.csv") for x in ("breaks", "pipes"))
    start, quiet = time.perf_counter(), {"random_seed": 0, "progressbar": False}
    history = bm.read_history(
        of_breaks, systems=of_pipes, watched_from="1998-01-01", as_of=cutoff, time_unit="years"
    )
    forecast = bm.forecast(bm.compare(history, workers=1, **quiet), years, **quiet)
    seconds = time.perf_counter() - start
    pipes, breaks = (
        pd.read_csv(of_pipes, dtype={"asset": str}),
        pd.read_csv(of_breaks, dtype={"asset": str}),
    )
    pipes = pipes[pipes.asset.isin(forecast.table.index)]
    later = breaks[
        (breaks.date >= cutoff) & (breaks.date < f"{int(cutoff[:4]) + years}{cutoff[4:]}")
    ]
    seen = later.groupby("asset").size().reindex(pipes.asset, fill_value=0).values
    mean, length = (
        forecast.table["expected_failures"][pipes.asset].values.clip(1e-4),
        pipes.length.values,
    )
    order = np.argsort(-mean / length)
    worst = order[np.cumsum(length[order]) <= 0.05 * length.sum()]
    return {
        "observed": int(seen.sum()),
        "forecast": round(mean.sum()),
        "deviance": round(2 * (special.xlogy(seen, seen / mean) - seen + mean).sum()),
        "share in the worst 5 %": round(float(seen[worst].sum() / seen.sum()), 3),
        "seconds": round(seconds),
    }
