"""Simulate the work-order export of the tutorial. No real plant is behind it."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayes_maint as bm

START = pd.Timestamp("2022-01-01")
TRUTH = bm.RepairModel(
    bm.Weibull(scale=210, shape=3),
    preventive={"overhaul": bm.Perfect(), "service": bm.Minimal()},
    frailty=bm.Frailty(6),
    repeats=bm.Repeats(share=0.2, delay=3),
)
# By event: its name in the export, and its usual cost and hours of downtime.
ORDERS = {
    "failure": ("Breakdown", 1400, 9),
    "pm:overhaul": ("Overhaul", 2400, 16),
    "pm:service": ("Lube round", 120, 1),
}

rng = np.random.default_rng(0)
intervals = {"overhaul": 300, "service": 56}
events = bm.simulate(TRUTH, 10, 1095, intervals, random_seed=rng).to_frame()
events = events[events["event"] != "end"]
orders = pd.DataFrame([ORDERS[event] for event in events["event"]], events.index)
export = pd.DataFrame(
    {
        "Equipment": "P-" + (100 + events["system"].astype(int)).astype(str),
        "Date": (START + pd.to_timedelta(events["time"], "D")).dt.strftime("%Y-%m-%d %H:%M"),
        "Order type": orders[0],
        "Cost": (orders[1] * rng.lognormal(0, 0.25, len(events))).round().astype(int),
        "Downtime (h)": (orders[2] * rng.lognormal(0, 0.4, len(events))).round(1),
    }
)
export.sort_values("Date").to_csv(Path(__file__).with_name("simulated_pumps.csv"), index=False)
