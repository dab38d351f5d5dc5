"""What each model would choose by itself, and what it costs to be wrong about the model."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_maint.display import duration, percent
from bayes_maint.forecasting.member import Member
from bayes_maint.policies.terms import Policy, replaces
from bayes_maint.policies.textbook.criteria import Criterion
from bayes_maint.policies.textbook.grids import NEAR_LIMIT
from bayes_maint.policies.textbook.search import Found
from bayes_maint.selection.wording import SURE
from bayes_maint.spec.keys import plain_name, quoted_name

_BEYOND_NOISE = 1.02  # A gain on the pilot's few draws must be larger than this to count.
_MATERIAL = 0.05  # A smaller loss is within what costs are known to.
_OTHER_INTERVAL = 1.25  # Intervals closer than this would tell the models apart too slowly.


def by_model(found: Found, criterion: Criterion) -> pd.DataFrame:
    """Tabulate each model's best among the fine grids or, if it lies elsewhere, the coarse one."""
    fine = found.rates
    coarse = found.coarse
    rows = {}
    # The coarse policies that the fine grids cover.
    covered = np.array(
        [
            (own := fine.setting[fine.cycles == n]).min(initial=np.inf) <= x <= own.max(initial=0)
            for x, n in zip(coarse.setting, coarse.cycles, strict=True)
        ]
    )
    work = coarse.setting[np.isfinite(coarse.setting)]
    for index, member in enumerate(found.cost_model.ensemble.members):
        rates = fine
        own = fine.of_member(index)
        wide = coarse.of_member(index)
        best = criterion.best(own)
        scores = criterion.scores(wide)
        chosen = fine.mean[found.best]
        rate = own.mean[best]
        if covered.any() and _BEYOND_NOISE * scores.min() < scores[covered].min() < np.inf:
            rates = coarse
            best = int(scores.argmin())
            chosen = coarse.mean[covered].min()
            rate *= wide.mean[best] / wide.mean[covered].min()
        setting = rates.setting[best]
        cycles = rates.cycles[best]
        most = coarse.cycles[np.isfinite(coarse.cycles)].max(initial=1)
        at_edge = (
            1 < NEAR_LIMIT * most < cycles < math.inf
            or work.min(initial=np.inf) < setting == work.max()
        )
        rows[member.name] = {
            "probability": member.weight,
            "setting": setting,
            "cycles": cycles if setting < math.inf else 1,
            "cost_rate": rate,
            "at_edge": bool(at_edge and not found.cost_model.basis.horizon),
            "regret": rates.mean[best] - chosen,
            "loss": max(own.mean[found.best] - rate, 0.0),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    return table.sort_values("probability", ascending=False, kind="stable")


def in_words(found: Found, table: pd.DataFrame) -> str:
    """Say where probable models want another policy, what is at stake, and what would settle it."""
    others = table[table["loss"] > _MATERIAL * table["cost_rate"]]
    if len(table) == 1 or others["probability"].sum() < 1 - SURE:
        return ""
    rival = others.iloc[others["probability"].argmax()]
    unit = found.cost_model.ensemble.time_unit
    theirs = found.family.policy(rival["setting"], rival["cycles"])
    ours = found.policy
    wanted = "replace much later, if ever" if rival["at_edge"] else theirs._in_words(unit)
    experiment = _experiment(found, ours, theirs, rival["at_edge"], unit)
    stake = rival["regret"] / found.rates.mean[found.best]
    members = {x.name: x for x in found.cost_model.ensemble.members}
    model = _pooled_name(members[rival.name], [members[name] for name in table.index])
    return (
        f"Models with {percent(others['probability'].sum())} of the probability want another "
        f"policy. Under {model} ({percent(rival['probability'])}) it is best to {wanted}, and "
        f"this advice costs {_more(rival['loss'] / rival['cost_rate'])}"
        + (f"; over all models, that policy costs {_more(stake)}" if stake > 0 else "")
        + f". To settle it, {experiment}, and analyse again."
    )


def _pooled_name(member: Member, rows: Iterable[Member]) -> str:
    """Name a row of `by_model`, where a model's first row may hold its improbable twins too."""
    first, *others = (row for row in rows if row.key.plain == member.key.plain)
    if member is not first:
        return quoted_name(member.key, member.process)
    name = plain_name(member.key, member.process, quoted=True)
    return f"some forms of {name}" if others else name


def _more(share: float) -> str:
    return (
        f"{percent(share)} more"
        if share < 0.99
        else (f"{1 + share:.1f} times as much" if share < 9 else "over ten times as much")
    )


def _experiment(found: Found, ours: Policy, theirs: Policy, at_edge: bool, unit: str | None) -> str:
    if theirs.interval and theirs.cycles > 1 and not at_edge:
        ratio = theirs.interval / (ours.interval or math.inf)
        if ours.cycles == 1 or not 1 / _OTHER_INTERVAL < ratio < _OTHER_INTERVAL:
            return f"put a few systems on PM every {duration(theirs.interval, unit)}"
    life = found.rates.life[found.best]
    oldest = found.cost_model.ensemble.horizon
    if replaces(ours) and life < oldest and theirs.interval != math.inf:
        if found.family.stops_at_failure or theirs.cycles == 1:
            return "keep a few systems in service with no PM, past their time for replacement"
        return "keep a few systems on PM, past their time for replacement"
    return f"keep a few systems in service well past the age of {duration(oldest, unit)}"
