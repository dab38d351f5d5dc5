"""What `analyze` is asked for, and all that can be refused before the long work begins."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Mapping

import numpy as np

import bayes_maint as bm
from bayes_maint.checks.bootstrap import FEWEST_REPLICATES
from bayes_maint.cli.reading import as_flag, given_options
from bayes_maint.errors import BayesMaintError, require_draw_count, suggest
from bayes_maint.forecasting.futures import require_few_events
from bayes_maint.history.table import events_of
from bayes_maint.inference.evidence import require_draws
from bayes_maint.inference.storage import is_saved
from bayes_maint.notices import known_codes
from bayes_maint.policies.costs import OF_PM, PartialCosts, logged_costs, require_pm_types
from bayes_maint.policies.plans import PERIODS, checked_budgets
from bayes_maint.policies.terms import Basis
from bayes_maint.policies.textbook.families import BY_KIND
from bayes_maint.report.analysis import usual_horizon
from bayes_maint.report.request import Request
from bayes_maint.simulation.design import pm_intervals

_OF_FITTING = (
    "model covariates frailty drift repeats exposure vary know earlier update draws screen by"
)
_OF_POLICIES = "current plan budget planning_horizon discount_rate criterion"


def refuse_on_saved(arguments: Namespace) -> None:
    """Refuse the options that say how to read or fit a log."""
    for name in _OF_FITTING.split():
        if getattr(arguments, name) not in (None, []):
            raise BayesMaintError(f"--{name} needs a log; {arguments.file} is fitted already.")
    for flag in given_options(arguments):
        raise BayesMaintError(
            f"{flag} says how to read a log, but {arguments.file} is read and fitted already. "
            "Leave it out, or analyse the log again."
        )


def check_against(history: bm.History, arguments: Namespace, request: Request) -> None:
    """Refuse what this history cannot answer, or not in any reasonable time."""
    _check_costs(arguments, history)
    intervals = None if isinstance(request.pm_interval, str) else request.pm_interval
    is_default_set = not (arguments.model or is_saved(arguments.file))
    if request.pm_effect is None and history.pm_types:
        pm_intervals(intervals, history.pm_types)
    elif request.pm_effect is None and intervals and is_default_set:
        raise BayesMaintError("The history has no PMs, so --pm-interval needs --pm-age-factor.")
    is_ahead = request.horizon is not None or request.plans or arguments.by
    for name in ("pm_interval", "mtbf_target"):
        if getattr(arguments, name) is not None and not is_ahead:
            raise BayesMaintError(f"{as_flag(name)} is for a forecast. Add --horizon TIME.")
    if request.pm_effect and not (is_ahead or request.has_costs(history)):
        raise BayesMaintError(
            "--pm-age-factor is for a forecast or advice. Add --horizon or --costs."
        )
    gaps = list(intervals.values()) if isinstance(intervals, Mapping) else [intervals or math.inf]
    if is_default_set and history.n_failures:
        # Some of the default models are simulated from one failure to the next.
        gaps.append(history.watched_time / history.n_failures)
    require_few_events(np.array(gaps), request.horizon or usual_horizon(history))
    Basis(request.planning_horizon).require_in_proportion(float(events_of(history).stop.max()))


def request_from(arguments: Namespace) -> Request:
    """Check the options that need no history, and gather them."""
    if arguments.draws is not None:
        require_draws(arguments.draws)
    if arguments.u_pooling and not arguments.replicates:
        raise BayesMaintError("--u-pooling is one of the checks, which --replicates 0 skips.")
    if arguments.replicates:
        require_draw_count("--replicates, unless it is 0,", arguments.replicates, FEWEST_REPLICATES)
    costs = None
    if arguments.costs:
        plain = {name: x for name, x in arguments.costs.items() if not name.startswith(OF_PM)}
        _check_keys("--costs", plain, ("repair", "pm", "replacement"), ())
        bm.Costs(**{"repair": 1.0, **plain})
        bm.Costs(1.0, _by_pm_type(arguments.costs))
        costs = PartialCosts(arguments.costs)
    Basis(arguments.planning_horizon, arguments.discount_rate)
    checked_budgets(1.0, arguments.periods, arguments.budget)
    stated = arguments.pm_age_factor
    plans = any([arguments.output, arguments.plan, arguments.tables, arguments.budget is not None])
    if arguments.periods != PERIODS and not plans:
        raise BayesMaintError("--periods is for a plan. Add --plan FILE.csv, or -o PAGE.")
    return Request(
        costs,
        arguments.horizon,
        arguments.pm_interval,
        None if stated is None else bm.Kijima2(stated),
        arguments.criterion,
        _current(arguments.current),
        arguments.replicates,
        not arguments.quiet,
        arguments.workers,
        arguments.kind,
        arguments.planning_horizon,
        arguments.discount_rate,
        arguments.periods,
        arguments.budget,
        plans=plans,
        other_priors=bool(arguments.output),
        mtbf_target=arguments.mtbf_target,
        silenced=known_codes(arguments.silence),
    )


def _by_pm_type(costs: Mapping[str, float]) -> dict[str, float]:
    return {name.removeprefix(OF_PM): x for name, x in costs.items() if name.startswith(OF_PM)}


def _current(given: dict[str, float] | None) -> bm.Policy | dict[str, float] | None:
    """Read today's practice, either by its entries or as a periodic policy."""
    if not given or not given.keys() & {"interval", "cycles"}:
        return given
    _check_keys("--current", given, ("interval", "cycles"), ("interval",))
    cycles = given.get("cycles", 1.0)
    is_whole = math.isfinite(cycles) and cycles == int(cycles)
    return bm.Policy(given["interval"], int(cycles) if is_whole else cycles)


def _check_costs(arguments: Namespace, history: bm.History) -> None:
    """Refuse, before the fitting, what the costs that are given or logged cannot answer."""
    known = {*(arguments.costs or ()), *logged_costs(history)}
    if history.pm_types:
        require_pm_types(_by_pm_type(arguments.costs or {}), history.pm_types)
    if arguments.costs and "repair" not in known:
        raise BayesMaintError("--costs needs repair=NUMBER too, since the log has no such costs.")
    if arguments.costs and known == {"repair"}:
        raise BayesMaintError("--costs needs replacement=NUMBER or pm=NUMBER too.")
    family = BY_KIND.get(arguments.kind)
    if family and family.stops_at_failure and "replacement" not in known:
        raise BayesMaintError(f"--kind {arguments.kind} needs --costs with replacement=NUMBER.")
    asked = [name for name in _OF_POLICIES.split() if getattr(arguments, name)]
    if arguments.kind != "any":
        asked.append("kind")
    if asked and not known > {"repair"}:
        raise BayesMaintError(f"{as_flag(asked[0])} needs --costs, to price a policy.")


def _check_keys(
    option: str, given: dict[str, float], known: tuple[str, ...], needed: tuple[str, ...]
) -> None:
    for key in given.keys() - known:
        raise BayesMaintError(f"{option} has no {key!r}. {suggest(key, known)}")
    for key in set(needed) - given.keys():
        raise BayesMaintError(f"{option} needs {key}=NUMBER too.")
