"""The statistical studies behind docs/validation.md.

python benchmarks/studies.py level power     # or no name, for all
"""

import argparse
import functools
import itertools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import bayes_maint as bm

QUIET: dict[str, Any] = {"random_seed": 0, "progressbar": False}
WEARING = bm.Weibull(shape=bm.Prior("Uniform", lower=1, upper=20))
ZHANG_XIE = bm.RepairModel(
    bm.Weibull(1, 3), preventive=bm.Kijima2(bm.RandomBeta(0.75, 4), bm.RandomGamma(3, 3))
)
MACHINES = {"systems": 20, "pm_interval": 0.4, "max_failures": 1}
BY_CREW = bm.RepairModel(corrective=bm.Kijima2(bm.Varying("crew")))
CREWS = {"crew": list("ABCD")}


def calibration(sampler: str = "smc", draws: int = 1000) -> None:
    """Rank true values among posterior draws."""
    wearing = bm.Weibull(
        bm.Prior("LogNormal", mu=0, sigma=0.3), bm.Prior("LogNormal", mu=0.7, sigma=0.3)
    )
    kijima2 = bm.RepairModel(wearing, bm.Kijima2(), bm.Kijima2())
    fleet = {"systems": 5, "until": 4, "pm_interval": 1}
    factors = bm.Kijima2(bm.RandomBeta(), bm.RandomGamma(bm.Prior("LogNormal", mu=0.9, sigma=0.3)))
    zhang_xie = bm.RepairModel(wearing, preventive=factors)
    for model, design, runs in ((kijima2, fleet, 840), (zhang_xie, MACHINES, 210)):
        found = bm.calibration_study(model, design, runs, sampler=sampler, draws=draws, **QUIET)
        print(design, found, flush=True)


def nuts_calibration() -> None:
    """Do the same on the draws of NUTS."""
    calibration("nuts", 600)


def varying_calibration() -> None:
    """Do the same for levels of the repairs, levels of the systems, and a spline."""
    fleet = {"systems": 12, "until": 500, "max_failures": 10}
    for model, more in (
        (BY_CREW, {"repairs": CREWS}),
        (
            bm.RepairModel(bm.Weibull(bm.Varying("site"))),
            {"covariates": {"site": list("abcd") * 3}},
        ),
        (bm.RepairModel(bm.Spline()), {}),
    ):
        print(model, bm.calibration_study(model, fleet | more, 230, **QUIET), flush=True)


def crews_fleet(systems: int, poor: float, seed: int) -> bm.History:
    """Draw ten repairs of each system by four crews, of which the last leaves this much age."""
    factors = dict(zip(CREWS["crew"], [0.3, 0.3, 0.3, poor], strict=True))
    params = {"scale": 100, "shape": 3, "cm_age_factor": factors}
    return bm.simulate(
        BY_CREW, systems, None, None, 11, params=params, repairs=CREWS, random_seed=seed
    )


def crews() -> None:
    """Count the fleets in which the verdict, or one fit's levels, name a crew as worse."""
    for poor, sizes in ((0.8, (4, 8, 12, 16, 24)), (0.3, (4, 12, 24))):
        for systems in sizes:
            named = []
            for seed in range(100):
                history, asked = crews_fleet(systems, poor, seed), {"cm_age_factor": "crew"}
                result = bm.compare(["kijima2"], history, varying=asked, draws=600, **QUIET)
                above = result.fits["kijima2+varying"].levels()["p_above"].droplevel(0)
                found = [f"Crew {x} does worse" in result.verdict for x in CREWS["crew"]]
                named.append([found[3], any(found), above["D"] >= 0.95, above.max() >= 0.95])
            print(f"D leaves {poor}, {10 * systems} repairs:", end=" ")
            print("verdict names D, any; levels name D, any:", np.sum(named, axis=0), flush=True)


def divergences() -> None:
    """Count the divergences of default NUTS fits, with few failures at each level and with many."""
    by_site = bm.RepairModel(bm.Weibull(bm.Varying("site")))
    for seed, (systems, spread) in enumerate(itertools.product((4, 40), (0.0, 0.5))):
        params, sites = {"scale_median": 100, "scale_sd": spread + 1e-9, "shape": 2}, list("abcd")
        covariates = {"site": sites * (systems // 4)}
        for model, history in (
            (BY_CREW, crews_fleet(systems, 0.3 + spread, seed)),
            (
                by_site,
                bm.simulate(
                    by_site, systems, 400, params=params, covariates=covariates, random_seed=seed
                ),
            ),
        ):
            fit = bm.fit(model, history, random_seed=seed, progressbar=False)
            count, ess = (
                int(fit.idata.sample_stats["diverging"].sum()),
                fit.summary()["ess_bulk"].min(),
            )
            print(
                f"{model}, {history!r}, spread {spread}: {count} diverged, least ESS {ess:.0f}",
                flush=True,
            )


def arviz_level() -> None:
    """Count how often the test of ArviZ 1's LOO-PIT plot rejects a true model at 5 %."""
    import arviz as az

    warnings.simplefilter("ignore", FutureWarning)
    all_but_known = bm.Weibull(bm.Prior("LogNormal", mu=np.log(10), sigma=0.001), 2)
    designs = {"max_failures": 60}, {"systems": 40, "until": 15, "pm_interval": 6}
    for baseline, design in itertools.product((all_but_known, bm.Weibull(shape=2)), designs):
        model, rejected = bm.RepairModel(baseline, bm.Kijima2(0.5), bm.Kijima1(0.5)), 0
        for seed in range(200):
            history = bm.simulate(model, **design, params={"scale": 10}, random_seed=seed)
            pits = az.loo_pit(
                bm.evidence(model, history, random_seed=0).fit.to_arviz(), pareto_pit=True
            )
            rejected += (
                float(pits.azstats.uniformity_test(dim="spell", method="pot_c")[0]["gap"]) < 0.05
            )
        print(baseline, design, f"rejected in {rejected} of 200", flush=True)


def drift_calibration() -> None:
    """Do the same for a drift beside a frailty, with every step of the drift ranked."""
    wearing = bm.Weibull(
        bm.Prior("LogNormal", mu=0, sigma=0.3), bm.Prior("LogNormal", mu=0.2, sigma=0.2)
    )
    model = bm.RepairModel(wearing, frailty=bm.Frailty(), drift=bm.Drift())
    print(bm.calibration_study(model, {"systems": 12, "until": 6}, 1000, **QUIET))


def bathtub_calibration() -> None:
    """Do the same for a bathtub curve, whose two parts trade off against each other."""
    scale = bm.Prior("LogNormal", mu=0, sigma=0.3)
    shape = bm.Prior("LogNormal", mu=1, sigma=0.3, lower=1)
    model = bm.RepairModel(bm.Bathtub(scale, shape, scale, bm.Prior("Beta", alpha=3, beta=2)))
    print(bm.calibration_study(model, {"systems": 12, "until": 1.5}, 230, **QUIET))


def repeats_calibration() -> None:
    """Do the same for failures soon after a repair and a PM, and for repeats that go by crew."""
    wearing = bm.Weibull(
        bm.Prior("LogNormal", mu=0, sigma=0.3), bm.Prior("LogNormal", mu=0.7, sigma=0.3)
    )
    terms = {"repeats": bm.Repeats(), "after_pm": bm.Repeats()}
    both = bm.RepairModel(wearing, bm.Kijima2(), bm.Kijima2(), frailty=bm.Frailty(), **terms)
    by_crew = bm.RepairModel(wearing, repeats=bm.Repeats(bm.Varying("crew")))
    fleet = {"systems": 8, "until": 4, "max_failures": 30}
    for model, more, runs, seed in (
        (both, {"pm_interval": 1}, 300, 2301),
        (both, {"pm_interval": 1}, 600, 2303),
        (by_crew, {"repairs": CREWS}, 150, 2301),
    ):
        options = QUIET | {"random_seed": seed}
        print(model, bm.calibration_study(model, fleet | more, runs, **options), flush=True)


def fleet_with_repeats(
    shape: float, renews: bool, share: float, frailty: float | None, rng: np.random.Generator
) -> bm.History:
    """Draw ten systems with about 100 failures, without the package.

    A repeat comes after an exponential delay of a hundredth of the scale, which is not its model.
    """
    faults = 10 * (1 - share)
    end = faults * math.gamma(1 + 1 / shape) if renews else faults ** (1 / shape)
    rows = [(system, end, "end") for system in range(10)]
    for system in range(10):
        spent = rng.standard_exponential(200) / (rng.gamma(frailty, 1 / frailty) if frailty else 1)
        ages = np.cumsum(spent ** (1 / shape)) if renews else np.cumsum(spent) ** (1 / shape)
        for age in ages[ages < end]:
            delays = rng.exponential(0.01, rng.geometric(1 - share) - 1)
            run = age + np.append(0, delays).cumsum()
            rows += [(system, time, "failure") for time in run[run < end]]
    return bm.read_history(pd.DataFrame(rows, columns=["system", "time", "event"]))


def repeats() -> None:
    """Count the fleets that are told of wear and of repeats, with 30 % repeats and with none."""
    truths = {
        "shape 2, minimal repair, 30 % repeats": (2, False, 0.3, None),
        "shape 2, perfect repair, 30 % repeats": (2, True, 0.3, None),
        "shape 2, minimal repair": (2, False, 0, None),
        "shape 2, perfect repair": (2, True, 0, None),
        "constant rate": (1, False, 0, None),
        "constant rate, systems differ": (1, False, 0, 2),
    }
    for index, (name, truth) in enumerate(truths.items()):
        told = []
        for seed in range(25):
            history = fleet_with_repeats(*truth, np.random.default_rng([2302, index, seed]))
            verdict = bm.compare(history, draws=400, **QUIET).verdict
            told.append([x in verdict for x in ("The equipment wears out", "Some repairs soon")])
        print(f"{name}: told of wear, and of repeats, of 25:", np.sum(told, axis=0), flush=True)


def fifth_paper_history(rng: np.random.Generator) -> bm.History:
    """Draw 100 events under Kijima I; the next PM and the next failure race, by the same law."""
    rows, now, age = [], 0.0, 0.0
    for _ in range(100):
        to_failure, to_pm = (age**2.2 + rng.standard_exponential(2)) ** (1 / 2.2) - age
        wait, event, factor = min((to_failure, "failure", 0.3), (to_pm, "pm", 0.8))
        now, age = now + wait, age + factor * wait
        rows.append(("1", now, event))
    return bm.read_history(
        pd.DataFrame([*rows, ("1", now, "end")], columns=["system", "time", "event"])
    )


def bounds() -> None:
    """Run the fifth paper's design, where maximum likelihood piles up on 0 and 1."""
    truth = bm.RepairModel(bm.Weibull(1, 2.2), bm.Kijima1(0.3), bm.Kijima1(0.8))
    print(bm.recovery_study(truth, fifth_paper_history, 300, **QUIET))


def one_or_many() -> None:
    """Spend the same failures on one system or on many, as in the third paper."""
    truth = bm.RepairModel(bm.Weibull(1, 2.5), bm.Kijima2(0.5))
    for systems, failures in ((1, 30), (10, 3), (1, 90), (30, 3)):
        design = {"systems": systems, "max_failures": failures}
        print(design, bm.recovery_study(truth, design, 200, **QUIET))


def level() -> None:
    """Count how often a true model is rejected."""
    plain = bm.RepairModel(bm.Weibull(1, 2.5), bm.Kijima2(0.5))
    with_pm = bm.RepairModel(bm.Weibull(1, 2.5), bm.Kijima2(0.7), bm.Kijima2(0.3))
    designs = {
        "1 x 30": (plain, {"max_failures": 30}),
        "6 x 5": (plain, {"systems": 6, "max_failures": 5}),
        "fleet with PMs": (with_pm, {"systems": 6, "until": 3, "pm_interval": 0.8}),
    }
    rates = {
        name: bm.power_study(truth, bm.catalog["kijima2"], design, 1000, **QUIET).table[
            "rejection_rate"
        ]
        for name, (truth, design) in designs.items()
    }
    print(pd.DataFrame(rates).round(3))


def latent_level() -> None:
    """Do the same for Zhang and Xie's model, with about a quarter of the machines censored."""
    design = {**MACHINES, "systems": 40, "until": 1.0}
    print(bm.power_study(ZHANG_XIE, bm.catalog["zhang_xie"], design, 500, **QUIET))


def power() -> None:
    """Test Kijima II against the alternatives of the fourth and the third paper."""
    power_law = bm.Weibull(0.05 ** (-1 / 2.5), 2.5)
    truths = {
        "ARA1, rho 0.2": bm.RepairModel(power_law, bm.Kijima1(0.8)),
        "ARA1, rho 0.8": bm.RepairModel(power_law, bm.Kijima1(0.2)),
        "log-linear, rho 0.2": bm.RepairModel(bm.LogLinear(-5, 0.05), bm.Kijima2(0.8)),
        "log-linear, rho 0.8": bm.RepairModel(bm.LogLinear(-5, 0.05), bm.Kijima2(0.2)),
        "quasi-renewal, q 0.8": bm.RepairModel(power_law, bm.Geometric(0.8)),
        "quasi-renewal, q 0.95": bm.RepairModel(power_law, bm.Geometric(0.95)),
        "extended geometric, q 0.8": bm.RepairModel(power_law, bm.Geometric(0.8, growth="sqrt")),
        "Brown-Proschan, p 0.2": bm.RepairModel(power_law, bm.BrownProschan(0.2)),
        "Brown-Proschan, p 0.8": bm.RepairModel(power_law, bm.BrownProschan(0.8)),
    }
    cells = [(name, 1, 30) for name in truths]
    cells += [(name, 6, 5) for name in list(truths)[1::3] + list(truths)[3:4]]
    tested = bm.RepairModel(WEARING, bm.Kijima2())
    rates = {
        f"{name}; {systems} x {failures}": bm.power_study(
            truths[name], tested, {"systems": systems, "max_failures": failures}, 200, **QUIET
        ).table["rejection_rate"]
        for name, systems, failures in cells
    }
    print((100 * pd.DataFrame(rates).T).round(1))


def forecasts() -> None:
    """Fit the first part of each simulated fleet, and see if the rest falls in its interval."""
    truth = bm.RepairModel(bm.Weibull(1, 2.5), bm.Kijima2(0.6), bm.Kijima2(0.3))
    covered = []
    for seed in range(300):
        history = bm.simulate(truth, 10, 5.0, 0.9, random_seed=seed)
        test = bm.backtest(bm.catalog["kijima2"], history, 3.0, random_seed=seed, progressbar=False)
        covered.append(test.fleet["covered"])
    print(f"90 % intervals covered {np.mean(covered):.3f} ± {np.std(covered) / 300**0.5:.3f}")


def differences() -> None:
    """Recover covariates and a frailty, and tell a frailty from none."""
    plain = bm.RepairModel(corrective=bm.Kijima2(), covariates=["load", "site"])
    frail = bm.RepairModel(
        corrective=bm.Kijima2(), covariates=["load", "site"], frailty=bm.Frailty()
    )
    params = {"scale": 1, "shape": 2, "cm_age_factor": 0.5, "coef_load": 0.4, "coef_site_b": -0.5}
    covariates = {"load": np.linspace(-1, 1, 30), "site": ["a", "b"] * 15}
    design = {"systems": 30, "until": 3, "covariates": covariates}
    with_frailty = params | {"frailty_shape": 3}
    print(bm.recovery_study(frail, design, 200, params=with_frailty, **QUIET))
    models = {"frailty": frail, "none": plain}
    for name, values in (("frailty", with_frailty), ("none", params)):
        draw = functools.partial(bm.simulate, models[name], **design, params=values)
        best = [
            bm.compare(models, draw(random_seed=s), draws=1000, **QUIET).best for s in range(40)
        ]
        print(f"true model {name!r}: preferred in {best.count(name)} of 40 fleets")


STUDIES: dict[str, Callable[[], None]] = {
    study.__name__: study
    for study in (
        calibration,
        nuts_calibration,
        drift_calibration,
        bathtub_calibration,
        varying_calibration,
        repeats_calibration,
        repeats,
        crews,
        divergences,
        arviz_level,
        bounds,
        one_or_many,
        level,
        latent_level,
        power,
        forecasts,
        differences,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(STUDIES))
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    QUIET["workers"] = arguments.workers
    warnings.simplefilter("ignore", bm.BayesMaintWarning)
    pd.set_option("display.width", 200, "display.max_columns", 30)
    for name in arguments.names or STUDIES:
        start = time.perf_counter()
        print(f"\n== {name}", flush=True)
        STUDIES[name]()
        print(f"({time.perf_counter() - start:.0f} s)", flush=True)
