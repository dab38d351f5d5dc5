"""What an engineer knows beforehand, in an engineer's words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayes_maint.errors import ModelError, is_number, suggest
from bayes_maint.history.table import pm_type_name

REPAIR = "repair"
"""The key of ``restores`` for the repair of a failure."""


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    """What is known of the equipment apart from its log. `compare` turns it into priors.

    A range is one that you would bet on at nine to one. Where the data contradict a statement, a
    warning says so.

    Parameters
    ----------
    mtbf : pair of float, optional
        A range for the mean operating time between one system's failures, in the history's unit:
        over the whole record, and under the maintenance that was done.
    wear : float, optional
        The probability that the failure rate rises with age between repairs.
    restores : mapping of str to pair of float, optional
        A range for the share of the age that some work takes away: 1 is as good as new, and 0 as
        bad as old. The keys are ``"repair"``, types of PM, and ``"pm"`` for every other type.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> known = bm.Knowledge(mtbf=(50, 200), wear=0.3)
    >>> history = bm.example_history("aircon_24")
    >>> models = ["poisson", "minimal"]
    >>> bm.compare(models, history, knowledge=known, random_seed=0, progressbar=False).best
    'poisson'
    """

    mtbf: tuple[float, float] | None = None
    wear: float | None = None
    restores: Mapping[str, tuple[float, float]] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if self.mtbf is not None:
            low, high = _range("mtbf", self.mtbf)
            if not 0 < low < high < math.inf:
                raise ModelError(f"mtbf must be a range of finite times above 0, not {self.mtbf}.")
            object.__setattr__(self, "mtbf", (low, high))
        if self.wear is not None and not (is_number(self.wear) and 0 <= self.wear <= 1):
            raise ModelError(f"wear must be a probability, such as 0.95, not {self.wear!r}.")
        if not isinstance(self.restores, Mapping | None):
            raise ModelError('restores must be a dict, as in {"overhaul": (0.9, 1)}.')
        shares = {}
        for name, given in (self.restores or {}).items():
            low, high = _range(f"restores[{name!r}]", given)
            if low < 0 or high > 1:
                raise ModelError(f"restores[{name!r}] must lie within 0 and 1, not {given}.")
            shares[pm_type_name(name).removeprefix("pm:")] = low, high
        object.__setattr__(self, "restores", shares)


def as_knowledge(given: Any) -> Knowledge | None:
    """Take a `Knowledge`, or a table of its arguments as a recipe or a saved file holds them."""
    if given is None or isinstance(given, Knowledge):
        return given
    if not isinstance(given, Mapping):
        raise ModelError(f"knowledge must be a Knowledge(...), not {given!r}.")
    known = list(vars(Knowledge()))
    for name in given.keys() - known:
        raise ModelError(f"Nothing that can be known is called {name!r}. {suggest(name, known)}")
    return Knowledge(**given)


def restored_by(knowledge: Knowledge, pm_types: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    """Give the range for the repair and for each of a history's types of PM that has one."""
    known = [REPAIR, *pm_types, *(["pm"] if pm_types else [])]
    for name in knowledge.restores.keys() - known:
        raise ModelError(
            f"restores names {name!r}, which is no work on record. {suggest(name, known)} For a PM "
            "that was never done, give pm_effect or --pm-age-factor."
        )
    found = {name: knowledge.restores.get(name, knowledge.restores.get("pm")) for name in pm_types}
    found[REPAIR] = knowledge.restores.get(REPAIR)
    return {name: own for name, own in found.items() if own}


def _range(name: str, given: Any) -> tuple[float, float]:
    is_pair = isinstance(given, list | tuple) and len(given) == 2 and all(map(is_number, given))
    if not (is_pair and given[0] < given[1]):
        raise ModelError(f"{name} must be a range, with its lower end first, not {given!r}.")
    return float(given[0]), float(given[1])
