"""Does following the advice harm an ordinary plant, and how much of the saving does it win?

Each plant is drawn at random: its wear, costs, size, what its PM does, and how far its present
practice is from the best. Plants and their true costs owe nothing to the package. A practice is a
dict of each PM type's interval and the "life" at which a system is replaced; one that never
replaces is priced over five times the ages first observed. After each round the plant runs on under
the advice for half as long again, and is analysed anew, with its practice stated, as a log of ages
hides what came last. Only timetables are asked for, since only they are priced here.

"Cost" is the advised practice's true cost rate over the present one's. A plant is harmed if that is
above 1.1. "Won" is the share of all possible savings that the advice gets. To change nothing scores
0 on both.
"""

import functools
import math
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

import bayes_maint as bm

SCALE, INF = 100.0, math.inf


@dataclass(frozen=True, eq=False)
class Plant:
    """A Weibull baseline on a virtual age, which each repair multiplies by a factor. A failure
    costs 1.
    """

    shape: float
    repair_factor: float = 1.0
    pm_factors: dict = field(default_factory=dict)
    pm_costs: dict = field(default_factory=dict)
    replacement: float | None = None
    frailty: float | None = None
    repeats: float = 0.0  # The share of repairs that fail again within about 1 % of the scale.
    found_at_pm: float = (
        0.0  # The share of failures that only the next PM finds; they are logged just after it.
    )
    warned: float = (
        0.0  # The share of faults that give warning. A PM is then done, and averts 70 % of them.
    )
    practice: dict = field(default_factory=dict)
    systems: int = 10
    age: float = 300.0

    def pm_types(self, practice):
        return [name for name in self.pm_factors if practice.get(name, INF) < INF]

    def failures_by_stop(self, practice, until):
        """The ages of a new system's stops, and its expected failures and PM costs up to each."""
        due = [
            (t, name)
            for name in self.pm_types(practice)
            for t in np.arange(1, until / practice[name]) * practice[name]
        ]
        stops = sorted([*due, *((t, "") for t in np.geomspace(until / 100, until, 60))])
        rng, paths = np.random.default_rng(0), 1 if self.repair_factor == 1 else 1000
        rate = (
            rng.gamma(self.frailty, 1 / self.frailty, paths)
            if self.frailty and paths > 1
            else np.ones(paths)
        )
        age, now, failures, spent, rows = np.zeros(paths), 0.0, 0.0, 0.0, []
        for stop, name in stops:
            left, live = np.full(paths, stop - now), np.arange(paths)
            while len(live):
                start = (age[live] / SCALE) ** self.shape
                draw = rng.exponential(size=len(live)) / rate[live] if paths > 1 else INF
                run = np.minimum(SCALE * (start + draw) ** (1 / self.shape) - age[live], left[live])
                age[live] += run
                failures += rate[live] @ ((age[live] / SCALE) ** self.shape - start) / paths
                left[live] -= run
                live = live[left[live] > 1e-9]
                age[live] *= self.repair_factor
            rows.append((stop, failures / (1 - self.repeats), spent))
            now, spent, age = (
                stop,
                spent + self.pm_costs.get(name, 0),
                age * self.pm_factors.get(name, 1),
            )
        return np.array(rows).T

    def cost(self, practice):
        life = practice.get("life", INF)
        until = life if life < INF else 5 * self.age
        _, failures, spent = self.failures_by_stop(practice, until)[:, -1]
        if self.warned and "pm" not in practice:
            failures *= 1 - self.warned * (0.7 - self.pm_costs["pm"])
        return (failures + spent + (self.replacement if life < INF else 0)) / until

    @functools.cached_property
    def best(self):
        """The cheapest practice with at most one type of PM, which must do something."""
        useful = [name for name, factor in self.pm_factors.items() if factor < 1]
        found = []
        for practice in [
            {},
            *({name: t} for name in useful for t in np.geomspace(SCALE / 10, 5 * SCALE, 18)),
        ]:
            ages, failures, spent = self.failures_by_stop(practice, 5 * self.age)
            rates = (failures + spent + (self.replacement or INF)) / ages
            found += [practice, practice | {"life": ages[rates.argmin()]}][
                : 1 + bool(self.replacement)
            ]
        return min(found, key=self.cost)


def draw_plant(kind, rng):
    """One of the KINDS, with 20 to 300 failures on record, or under 6 for the kind that has few."""

    def between(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    shape, pm = rng.uniform(1.8, 3.5), {"pm": between(0.05, 0.35)}
    replacement, either = between(2, 6), rng.choice([0.0, 1.0])
    plant = {
        "no wear, no PM": Plant(1.0, replacement=replacement),
        "wear, no PM": Plant(rng.uniform(1.4, 3), replacement=replacement),
        "wear and repeat failures": Plant(
            rng.uniform(1.8, 3), replacement=replacement, repeats=rng.uniform(0.15, 0.4)
        ),
        "PM is useless": Plant(1.0, pm_factors={"pm": 1.0}, pm_costs=pm, replacement=replacement),
        "PM renews": Plant(shape, either, {"pm": 0.0}, pm),
        "PM partly restores": Plant(
            shape, rng.uniform(0.6, 1), {"pm": rng.uniform(0.2, 0.6)}, pm, replacement
        ),
        "two types of PM": Plant(
            shape,
            1.0,
            {"service": 1.0, "overhaul": 0.0},
            {"service": pm["pm"] / 10, "overhaul": 2 * pm["pm"]},
        ),
        "failures found at PM": Plant(
            shape, 1.0, {"pm": 0.0}, pm, found_at_pm=rng.uniform(0.2, 0.5)
        ),
        "PM on warning": Plant(
            1.0, 1.0, {"pm": 1.0}, pm, replacement, warned=rng.uniform(0.5, 0.9)
        ),
        "few failures": Plant(shape, either, {"pm": 0.0}, {"pm": between(0.01, 0.05)}),
    }[kind]
    plant = replace(
        plant, frailty=between(1.5, 8) if rng.random() < 0.5 else None, age=SCALE * between(2.5, 6)
    )
    off = between(0.4, 2.5)
    practice = {name: t * off for name, t in plant.best.items() if name != "life"}
    practice |= {"pm": SCALE * between(0.2, 1)} if kind == "PM is useless" else {}
    practice |= {"service": practice["overhaul"] / 4} if kind == "two types of PM" else {}
    age = max([plant.age, *(3.5 * t for t in practice.values())])
    each = plant.failures_by_stop(practice, age)[1, -1]
    wanted = between(1, 5) if kind == "few failures" else between(20, 300)
    return replace(
        plant, practice=practice, age=age, systems=int(np.clip(round(wanted / each), 4, 150))
    )


KINDS = [
    "no wear, no PM",
    "wear, no PM",
    "wear and repeat failures",
    "PM is useless",
    "PM renews",
    "PM partly restores",
    "two types of PM",
    "failures found at PM",
    "PM on warning",
    "few failures",
]


class Fleet:
    """A plant's systems as they run. Each PM comes up to 15 % early or late."""

    def __init__(self, plant, rng):
        self.plant, self.rng, self.rows, self.made = plant, rng, [], 0
        self.units = [self.new() for _ in range(plant.systems)]

    def new(self):
        self.made, k = self.made + 1, self.plant.frailty
        return {
            "name": f"u{self.made}",
            "t": 0.0,
            "v": 0.0,
            "rate": self.rng.gamma(k, 1 / k) if k else 1.0,
            "last": {},
            "hidden": 0,
        }

    def run(self, practice, span):
        for index, unit in enumerate(self.units):
            left = span * self.rng.uniform(0.85, 1)
            while (room := max(practice.get("life", INF) - unit["t"], 0)) < left:
                self.work(unit, practice, unit["t"] + room)
                self.rows.append((unit["name"], unit["t"], "retired"))
                left, unit = left - room, self.new()
            self.work(unit, practice, unit["t"] + left)
            self.units[index] = unit

    def work(self, unit, practice, until):
        plant, rng = self.plant, self.rng

        def due(name):
            return max(
                unit["last"].get(name, 0) + practice[name] * rng.uniform(0.85, 1.15),
                unit["t"] + 0.01,
            )

        def log(t, event):
            self.rows += [(unit["name"], t, event)] * bool(0 < t <= until)

        coming = {name: due(name) for name in plant.pm_types(practice)}
        while unit["t"] < until:
            gap = (
                SCALE
                * ((unit["v"] / SCALE) ** plant.shape + rng.exponential() / unit["rate"])
                ** (1 / plant.shape)
                - unit["v"]
            )
            t, name = min(
                [
                    (unit["t"] + gap, "failure"),
                    (until, "end"),
                    *((t, name) for name, t in coming.items()),
                ]
            )
            unit["v"], unit["t"] = unit["v"] + t - unit["t"], t
            if name in coming:
                log(t, "pm" if name == "pm" else f"pm:{name}")
                for _ in range(unit["hidden"]):
                    log(t + rng.uniform(0.002, 0.02) * SCALE / 2, "failure")
                unit["v"], unit["last"][name], unit["hidden"] = (
                    unit["v"] * plant.pm_factors[name],
                    t,
                    0,
                )
                coming[name] = due(name)
            elif name == "failure":
                unit["v"] *= plant.repair_factor
                if "pm" not in practice and rng.random() < plant.warned:
                    log(t - rng.uniform(0.02, 0.1) * SCALE, "pm")
                    if rng.random() < 0.7:
                        continue
                if coming and rng.random() < plant.found_at_pm:
                    unit["hidden"] += 1
                    continue
                for later in np.append(
                    0, rng.exponential(SCALE / 100, rng.geometric(1 - plant.repeats) - 1)
                ).cumsum():
                    log(t + later, "failure")

    def frame(self):
        ends = [(unit["name"], unit["t"], "end") for unit in self.units]
        return pd.DataFrame(self.rows + ends, columns=["system", "time", "event"])


def advice_for(plant, frame, seed, current):
    quiet = {"random_seed": seed, "progressbar": False}
    comparison = bm.compare(bm.read_history(frame), workers=1, **quiet)
    pm = plant.pm_costs if len(plant.pm_costs) > 1 else plant.pm_costs.get("pm")
    costs = bm.Costs(1, pm, plant.replacement)
    return bm.advise(comparison, costs, kind="periodic", current=current, **quiet)


def trial(kind, seed, rounds, note):
    """Follow the advice for some rounds; `note` gets each change with its true saving."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    plant = draw_plant(kind, rng)
    fleet, practice, now = Fleet(plant, rng), dict(plant.practice), plant.cost(plant.practice)
    row = {"kind": kind, "seed": seed, "best": min(plant.cost(plant.best) / now, 1)}
    for turn in range(rounds):
        fleet.run(practice, plant.age / (2 if turn else 1))
        frame = fleet.frame()
        row.setdefault("failures", int((frame.event == "failure").sum()))
        with warnings.catch_warnings(action="ignore"):
            advice = advice_for(plant, frame, seed, dict(practice) if turn else None)
        if advice.changes:
            note(advice, 1 - plant.cost(practice | advice.changes) / plant.cost(practice))
        practice |= advice.changes
        row[f"cost {turn + 1}"] = plant.cost(practice) / now
    return row


def summary(table):
    """Give by round the share of plants harmed, the worst cost, and the savings won."""
    costs, has_pm = (
        table.filter(like="cost "),
        table["kind"].str.contains("PM|few") & ~table["kind"].str.contains("no PM"),
    )

    def won(rows):
        return (1 - costs[rows].clip(upper=2)).sum() / (
            1 - table["best"][rows]
        ).sum()  # A loss counts up to 100 %.

    return pd.DataFrame(
        {
            "harmed": (costs > 1.1).mean(),
            "worst": costs.max(),
            "won with PM": won(has_pm),
            "won without": won(~has_pm),
        }
    )


def run(note, plants=6, first_seed=0, rounds=1, kinds=KINDS):
    rows = []
    for seed in range(first_seed, first_seed + plants):
        for kind in kinds:
            rows.append(trial(kind, seed, rounds, note))
            print(
                {k: round(float(v), 2) if isinstance(v, float) else v for k, v in rows[-1].items()},
                flush=True,
            )
    table = pd.DataFrame(rows).drop(columns="seed")
    print(
        table.groupby("kind", sort=False).mean().round(2).to_string(),
        summary(table).round(2).to_string(),
        sep="\n",
    )
    return table
