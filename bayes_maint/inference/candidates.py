"""The models to compare when the user names none."""

from __future__ import annotations

import dataclasses

from bayes_maint.catalogue import catalog
from bayes_maint.history.table import History
from bayes_maint.history.timeline import CORRECTIVE
from bayes_maint.model import RepairModel
from bayes_maint.process.effects import Effect
from bayes_maint.process.renewals import branches

_ALWAYS = ("poisson", "minimal", "loglinear")
_OF_CORRECTIVE = ("perfect", "kijima1", "kijima2", "geometric")
_OF_PREVENTIVE = ("minimal_perfect", "liu1", "liu2", "liu3", "liu4")
_OF_BOTH = ("kijima2_perfect",)
# Models with latents cost more than in proportion to the history, so large ones go without.
_MOST_REPAIRS_WITH_FILTER = 600
_MOST_BRANCH_ROWS = 5000


def default_models(history: History) -> dict[str, RepairModel]:
    """Choose models that differ in what this history can show."""
    timeline = history._timeline
    acted = timeline.action[timeline.bears]
    corrective, preventive = (acted == CORRECTIVE).any(), (acted > CORRECTIVE).any()
    names = [
        *_ALWAYS,
        *(_OF_CORRECTIVE if corrective else ()),
        *(_OF_PREVENTIVE if preventive else ()),
        *(_OF_BOTH if corrective and preventive else ()),
    ]
    if 0 < (acted >= CORRECTIVE).sum() <= _MOST_REPAIRS_WITH_FILTER:
        names += ["random_kijima1", "zhang_xie"]
    chancy = timeline.bears & (timeline.action >= CORRECTIVE)
    if chancy.any() and branches(timeline, chancy)[1].sum() <= _MOST_BRANCH_ROWS:
        names.append("brown_proschan")
    return {name: _for_each_pm_type(catalog[name], history) for name in names}


def _for_each_pm_type(model: RepairModel, history: History) -> RepairModel:
    """Give each type of PM its own parameters: an overhaul is not an oil change."""
    if len(history.pm_types) < 2 or not isinstance(model.preventive, Effect):
        return model
    return dataclasses.replace(model, preventive=dict.fromkeys(history.pm_types, model.preventive))
