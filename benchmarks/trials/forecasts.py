"""The default analysis as a forecaster of real fleets, beside exponential smoothing.

Each fleet is forecast twice: the third quarter of its time at risk from the first half, and the
last quarter from the rest. Scores are continuous ranked probability scores, summed over both, as
ratios: under 1 beats smoothing. "Constant" is one rate's ratio by system. "Mean off" is the larger
factor between a mean forecast and what came. The geometric mean's standard error is about 0.03 by
system and 0.08 on the total, so a smaller difference between two designs means nothing.
"""

import time
import warnings

import numpy as np
import pandas as pd

import bayes_maint as bm
from trials import smoothing

FLEETS = {
    name: f"{folder}/{name}.csv"
    for folder, names in {
        "data": "valve_seats braking_grids dump_trucks offroad_engines proschan_14_segments",
        "fleets": """computer_lab cylinders earth_movers harvesters loaders transformers lanl_3
        lanl_16 lanl_18 lanl_20 excavators alpine_disk_enclosures car_transmissions
        coetzee_haul_truck cruise_disengagements deutsche_bahn_lifts district_heating_substations
        edp_wind_turbines grampus_diesel handpumps ibm_chillers madison_bus_engines
        offshore_compressor pv_sites_inverters septa_station_lifts titan_cabinets titan_gpu_slots
        toronto_new_streetcars toronto_old_streetcars waymo_disengagements wem_generators
        wmata_elevators wmata_escalators wmata_escalators_long_outages""",
    }.items()
    for name in names.split()
}
WINDOWS, PERIODS, FEWEST_FAILURES = [(0.5, 0.75), (0.75, 1.0)], 12, 10


def crps(draws, observed):
    """The summed score of the columns of `draws`, from their order statistics."""
    n = len(draws)
    spread = (2 * np.arange(1, n + 1) - n - 1) @ np.sort(draws, axis=0) / n**2
    return float(np.sum(np.abs(draws - observed).mean(axis=0) - spread))


def age_at(ends, shares):
    """The ages by which these shares of the time at risk had passed."""
    ages = np.append(0, np.sort(ends))
    passed = np.append(0, np.cumsum(np.diff(ages) * np.arange(len(ends), 0, -1)))
    return np.interp(np.asarray(shares) * passed[-1], passed, ages) * 1.000001


def default_draws(frame, ends, cutoff, stop, observed):
    later = pd.DataFrame({"system": ends.index[ends > stop], "time": stop, "event": "end"})
    with warnings.catch_warnings(action="ignore"):
        history = bm.read_history(pd.concat([frame[frame.time <= stop], later]))
        test = bm.backtest(None, history, cutoff, random_seed=0, progressbar=False, workers=1)
    assert test.table["observed"].reindex(ends.index, fill_value=0).tolist() == observed.tolist(), (
        "every failure counts"
    )
    return (
        pd.DataFrame(test.draws, columns=test.table.index)
        .reindex(columns=ends.index, fill_value=0)
        .to_numpy(float)
    )


def trial(frame):
    frame, start, rows = (
        frame[["system", "time", "event"]].astype({"system": str}),
        time.perf_counter(),
        [],
    )
    ends, failures = frame.groupby("system").time.max(), frame[frame.event == "failure"]
    for fitted, forecast in WINDOWS:
        edges, rng = (
            age_at(ends.values, [*np.linspace(0, fitted, PERIODS + 1), forecast]),
            np.random.default_rng(0),
        )
        counts = np.zeros((len(ends), PERIODS + 2))
        np.add.at(
            counts,
            (ends.index.get_indexer(failures.system), np.searchsorted(edges[1:], failures.time)),
            1,
        )
        at_risk, observed = np.diff(np.minimum(ends.values[:, None], edges)), counts[:, PERIODS]
        if counts[:, :PERIODS].sum() < FEWEST_FAILURES:
            continue
        past = counts[:, :PERIODS], at_risk[:, :PERIODS], at_risk[:, PERIODS], rng
        ours, simple = default_draws(frame, ends, *edges[-2:], observed), smoothing.smoothed(*past)
        total, came = ours.sum(axis=1), observed.sum()
        rows.append(
            {
                "ours": crps(ours, observed),
                "simple": crps(simple, observed),
                "constant": crps(smoothing.constant(*past), observed),
                "our total": crps(total, came),
                "simple total": crps(simple.sum(axis=1), came),
                "covered": np.quantile(total, 0.05) <= came <= np.quantile(total, 0.95),
                "off": np.exp(abs(np.log((total.mean() + 5) / (came + 5)))),
            }
        )
    rows = pd.DataFrame(rows)
    sums = rows.sum()
    return {
        "by system": sums["ours"] / sums["simple"],
        "total": sums["our total"] / sums["simple total"],
        "constant": sums["constant"] / sums["simple"],
        "covered": rows["covered"].mean(),
        "mean off": rows["off"].max(),
        "seconds": time.perf_counter() - start,
    }


def summary(rows):
    table = pd.DataFrame(rows).T
    print(table.round(2).to_string())
    means = np.exp(np.log(table[["by system", "total", "constant"]]).mean())
    found = {
        **means,
        "worst": table["by system"].max(),
        "covered": table["covered"].mean(),
        "most off": table["mean off"].max(),
    }
    return {name: round(float(x), 3) for name, x in found.items()}
