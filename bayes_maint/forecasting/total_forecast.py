"""Adding up the forecasts of independent failure modes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_maint.errors import follow_up
from bayes_maint.forecasting import amounts
from bayes_maint.forecasting.modes import INDEPENDENT, FailureModes, share_systems
from bayes_maint.forecasting.outlook import Forecast, Futures, ranked
from bayes_maint.history.event_table import CORRECTIVE, COST, DOWNTIME
from bayes_maint.history.table import downtime_unit_of, events_of, natural_order
from bayes_maint.inference.summary import mean_error, tail_probabilities
from bayes_maint.notices import by_subject
from bayes_maint.spec.repair_model import RepairModel


def total_forecast(modes: FailureModes, parts: Mapping[str, Forecast], seed: int = 0) -> Forecast:
    """Pair the modes' futures at random. The means are the sums of the modes' own."""
    lead = next(iter(parts.values()))
    rng = follow_up(seed)
    tails = tail_probabilities(lead.interval)
    horizon = lead.horizon
    tables = pd.concat([x.table for x in parts.values()]).groupby(level=0)
    names = pd.Index(sorted(tables.groups, key=natural_order), name="system")
    futures = {name: x._futures for name, x in parts.items() if x._futures}
    fleet = _summed(
        [x[0] for x in futures.values()], [x.table.index for x in parts.values()], names, rng
    )
    new = _summed([x[1] for x in futures.values()], [names[:1]] * len(parts), names[:1], rng)

    def with_sums(table: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
        means = own["expected_failures"].groupby(level=0).sum()
        errors = (own["mcse"] ** 2).groupby(level=0).sum() ** 0.5
        return table.assign(expected_failures=means, mcse=errors)

    def one_row(of: Futures, name: str) -> pd.Series:
        own = pd.DataFrame([getattr(x, name) for x in parts.values()], [0] * len(parts))
        return with_sums(of.table(tails), own).iloc[0].rename(name.replace("_", " "))

    table = with_sums(fleet.table(tails).set_axis(names), tables.obj)
    table.insert(0, "age", tables["age"].max())
    stable = all(x.stable for x in parts.values())
    by_mode = pd.DataFrame(
        [x.fleet.iloc[:5] for x in parts.values()], pd.Index(list(parts), name="mode")
    )
    by_mode["share"] = by_mode["expected_failures"] / by_mode["expected_failures"].sum()
    histories = [x.history for x in modes.sources.values() if not isinstance(x, RepairModel)]
    # Groups of different systems are no modes, and have no repairs in common.
    notes: list[str] = [INDEPENDENT] if share_systems(histories) else []
    sums = {}
    for mark in (COST, DOWNTIME):
        drawn = {n: _amounts(modes, n, mark, x[0].stops, rng) for n, x in futures.items()}
        known = {name: x for name, x in drawn.items() if x is not None}
        if len(known) == len(parts):
            by_mode[mark] = [x.mean() for x in known.values()]
            by_mode[f"{mark}_mcse"] = [mean_error(x) for x in known.values()]
            by_mode[f"{mark}_share"] = by_mode[mark] / by_mode[mark].sum()
            total = sum(rng.permutation(np.resize(x, len(fleet.counts))) for x in known.values())
            sums[mark] = amounts.summary(np.reshape(total, (-1, 1)), tails).iloc[0].rename(mark)
            sums[mark]["mean"] = by_mode[mark].sum()
            notes.append(f"The total {mark} is that of the failures, and leaves out PMs.")
        elif known:
            lacking = ", ".join(map(str, parts.keys() - known))
            notes.append(f"There is no total {mark}, since none is known for {lacking}.")
    if DOWNTIME in sums:
        sums[DOWNTIME].attrs["unit"] = downtime_unit_of(next(iter(modes.sources.values())).history)  # type: ignore[union-attr]
    return Forecast(
        ranked(table, stable, fleet.retired),
        one_row(fleet.pooled(), "fleet"),
        one_row(new, "new_system"),
        horizon,
        lead.interval,
        stable,
        next((x.time_unit for x in parts.values() if x.time_unit), None),
        (*notes, *by_subject({name: x.notes for name, x in parts.items()})),
        by_subject({name: x.warnings for name, x in parts.items()}),
        (fleet, new),
        by_mode=by_mode,
        **sums,
    )


def _summed(
    parts: list[Futures], systems: list[pd.Index], names: pd.Index, rng: np.random.Generator
) -> Futures:
    first = np.full((max(len(x.first) for x in parts), len(names)), np.inf)
    counts = np.zeros((max(len(x.counts) for x in parts), len(names)))
    retired = np.full(len(names), True)

    rates = np.zeros((2, *first.shape))

    def shuffled(draws: np.ndarray, like: np.ndarray) -> np.ndarray:
        return draws[rng.permutation(len(like)) % len(draws)]

    for part, own in zip(parts, systems, strict=True):
        columns = names.get_indexer(own)
        first[:, columns] = np.minimum(first[:, columns], shuffled(part.first, first))
        counts[:, columns] += shuffled(part.counts, counts)
        rates[..., columns] += shuffled(part.rates.swapaxes(0, 1), first).swapaxes(0, 1)
        retired[columns] &= part.retired
    return Futures(first, counts, counts.sum(axis=1), retired, rates, parts[0].mtbf_target)


def _amounts(
    modes: FailureModes, name: str, mark: str, failures: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    """Draw what a mode's failures cost, or how long they keep it down, if that is known."""
    if mark == COST and name in modes.repair_costs:
        return modes.repair_costs[name] * failures
    history = getattr(modes.sources[name], "history", None)
    recorded = amounts.recorded(events_of(history), mark, CORRECTIVE) if history else ()
    return amounts.totals(failures, np.asarray(recorded), rng) if len(recorded) else None
