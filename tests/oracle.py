"""A second, slow implementation of the intensity: one event at a time, integrated numerically."""

import math

from scipy import integrate

GROWTH = {"linear": lambda n: n, "sqrt": math.sqrt, "log": math.log1p}


class System:
    def __init__(self, baseline):
        self.baseline = baseline
        self.renew()

    def renew(self):
        self.ages, self.rates, self.uses = [0.0], [], {}
        self.speed = self.multiplier = 1.0
        self.reduction = self.last_hazard = 0.0

    def hazard(self, age):
        p = self.baseline
        if p["family"] == "weibull":
            return p["shape"] / p["scale"] * (age / p["scale"]) ** (p["shape"] - 1)
        return math.exp(p["log_rate"] + p["slope"] * age)

    def intensity(self, time):
        return self.multiplier * self.hazard(sum(self.ages) + self.speed * time) - self.reduction

    def run(self, time):
        self.ages[-1] += self.speed * time

    def repair(self, kind, table):
        if not isinstance(table, dict):  # An iterator, with a table for each repair in turn.
            table = next(table)
        effect = table["effect"]
        if effect == "perfect":
            self.renew()
        elif effect == "ari":
            now = self.hazard(sum(self.ages))
            self.rates = shrink([*self.rates, now - self.last_hazard], table, "intensity_factor")
            self.reduction, self.last_hazard = now - sum(self.rates), now
        elif effect != "minimal":
            self.ages = [*shrink(self.ages, table, "age_factor"), 0.0]
            self.multiplier *= table.get("hazard_factor", 1)
            self.speed *= table.get("aging_factor", 1)
        if effect == "geometric":
            n = self.uses[kind] = self.uses.get(kind, 0) + 1
            growth = GROWTH[table.get("growth", "linear")]
            step = table["time_factor"] ** (growth(n) - growth(n - 1))
            self.speed, self.multiplier = self.speed / step, self.multiplier / step


def shrink(slices, table, factor):
    memory = 1 if table["effect"] == "kijima1" else table.get("memory", len(slices))
    return slices[:-memory] + [table.get(factor, 0) * x for x in slices[-memory:]]


def soon_after(table, since):
    """Give the hazard of a failure that comes with some chance, after a Lomax delay."""
    if not table:
        return 0.0
    scale = table["delay"] / (math.sqrt(2) - 1)
    density = 2 * scale**2 / (scale + since) ** 3
    passed = 1 - (scale / (scale + since)) ** 2
    return table["share"] * density / (1 - table["share"] * passed)


def spells(spec, frame):
    """Yield each spell's compensator, and the intensity at its failure (None if censored)."""
    for _, rows in frame.groupby("system", sort=False):
        system, now, spent = System(spec["baseline"]), 0.0, 0.0
        markers = [event for event in rows["event"] if event in ("start", "end")]
        watched = markers[:1] != ["start"]
        last = {}  # By term, the time of the last event to set it off, and its table.

        def intensity(x, now, system=system, last=last):
            return system.intensity(x) + sum(soon_after(t, now + x - at) for at, t in last.values())

        for time, event in zip(rows["time"], rows["event"], strict=True):
            if watched and time > now:
                spent += integrate.quad(intensity, 0, time - now, (now,), epsabs=1e-11)[0]
            if watched and event == "failure":
                yield spent, intensity(time - now, now)
                spent = 0.0
            system.run(time - now)
            now = time
            if event in ("start", "end"):
                watched = event == "start"
                continue
            term = "repeats" if event == "failure" else "after_pm"
            table = spec.get(term, {})
            last[term] = time, table if isinstance(table, dict) else next(table)
            if event == "failure":
                system.repair(event, spec["corrective"])
            else:
                system.repair(event, spec["preventive"].get(event[3:], spec["preventive"]))
        if spent:
            yield spent, None


def log_likelihood(spec, frame):
    return sum(math.log(rate or 1) - spent for spent, rate in spells(spec, frame))
