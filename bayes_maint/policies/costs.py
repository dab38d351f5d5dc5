"""What each event costs: as a user states it, or as the log has it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bayes_maint.display import figure
from bayes_maint.errors import BayesMaintError, counted, is_number, require_positive, suggest
from bayes_maint.forecasting.amounts import recorded
from bayes_maint.history.event_table import CORRECTIVE, COST
from bayes_maint.history.table import UNTYPED_PM, History, events_of, pm_type_name
from bayes_maint.notices import Notice

OF_PM = "pm:"
"""Before a type's name, the key of its cost."""
WORK_ORDERS = Notice(
    "work_order_costs",
    "A work order leaves out a failure's consequences, such as lost output, so too little work "
    "may be advised. Give the full cost of a repair if you know it.",
)
_GREATEST = 1e50  # Times any count of failures, and squared, it is still a finite number.


@dataclass(frozen=True, init=False)
class Costs:
    """What each event costs, in any one currency.

    Parameters
    ----------
    repair : float
        A failure and its repair, with all its consequences.
    pm : float or mapping of str to float, optional
        A PM of any type, or of each type by its name. A type without a cost is left as it is.
    replacement : float, optional
        A new system in place of the old. Without it, the system is never replaced.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.Costs(repair=1, pm=0.3)
    Costs(repair=1.0, pm=0.3, replacement=None)
    >>> bm.Costs(repair=1, pm={"service": 0.1, "overhaul": 2}).pm["overhaul"]
    2.0
    """

    repair: float
    pm: Any
    replacement: float | None

    def __init__(
        self,
        repair: float,
        pm: float | Mapping[str, float] | None = None,
        replacement: float | None = None,
    ) -> None:
        object.__setattr__(self, "repair", _checked("repair", repair))
        if isinstance(pm, Mapping):
            pm = {pm_type_name(n): _checked(f"pm of type {n!r}", x, True) for n, x in pm.items()}
        elif pm is not None:
            pm = _checked("pm", pm, True)
        object.__setattr__(self, "pm", pm)
        if replacement is not None:
            replacement = _checked("replacement", replacement)
        object.__setattr__(self, "replacement", replacement)


class PartialCosts(dict[str, float]):
    """The costs that a command was given, as ``repair``, ``pm``, ``pm:TYPE`` or ``replacement``.

    The log may have the rest.
    """


GivenCosts: TypeAlias = Costs | PartialCosts | None


def pm_cost(costs: Costs, pm_type: str) -> float | None:
    """Give the cost of one type of PM, if it is known."""
    return costs.pm.get(pm_type) if isinstance(costs.pm, Mapping) else costs.pm


def logged_costs(history: History | None) -> dict[str, np.ndarray]:
    """Give the single costs of repairs and of each ``pm:TYPE``, where their mean is above 0."""
    if history is None:
        return {}
    names = ["repair", *(f"{OF_PM}{name}" for name in history.pm_types)]
    found = {n: recorded(events_of(history), COST, c) for c, n in enumerate(names, CORRECTIVE)}
    return {name: x for name, x in found.items() if x.sum() > 0}


def logs_enough_costs(history: History) -> bool:
    """Tell whether a log has the costs of repairs and of some PM."""
    return logged_costs(history).keys() > {"repair"}


def settled_costs(
    given: GivenCosts, history: History | None, pm_types: Sequence[str]
) -> tuple[Costs, list[str]]:
    """Check costs against the types of PM. Fill in a command's from the log, and say so."""
    notes: list[str] = []
    if given is None or isinstance(given, PartialCosts):
        given, notes = _filled_in(given or {}, history, pm_types)
    if not isinstance(given, Costs):
        raise BayesMaintError(f"costs must be bm.Costs(repair, pm, replacement), not {given!r}.")
    require_pm_types(given.pm if isinstance(given.pm, Mapping) else (), pm_types)
    return given, notes


def require_pm_types(priced: Iterable[str], pm_types: Sequence[str]) -> None:
    """Refuse the cost of a type of PM that there is not."""
    for name in priced:
        if pm_type_name(name) not in pm_types:
            way_out = suggest(name, pm_types) if pm_types else "No PM is on record."
            raise BayesMaintError(f"The costs name no type of PM {name!r}. {way_out}")


def repairs_are_logged(given: GivenCosts) -> bool:
    """Tell whether the cost of a repair is left to the log."""
    return not isinstance(given, Costs) and "repair" not in (given or {})


def with_repair(costs: Any, repair: float | None) -> Any:
    """Put a mode's own cost of a repair, if it has one, in the place of the common one."""
    if repair is None or not isinstance(costs, Costs | PartialCosts | None):
        return costs
    if isinstance(costs, Costs):
        return Costs(repair, costs.pm, costs.replacement)
    return PartialCosts(costs or {}, repair=repair)


def _filled_in(
    given: Mapping[str, float], history: History | None, pm_types: Sequence[str]
) -> tuple[Costs, list[str]]:
    known = {pm_type_name(name): x for name, x in given.items()}
    if "pm" in known:
        known = {OF_PM + name: known["pm"] for name in pm_types} | known
    logged = {name: x for name, x in logged_costs(history).items() if name not in known}
    known |= {name: float(x.mean()) for name, x in logged.items()}
    if "repair" not in known:
        raise BayesMaintError(
            "The cost of a repair is neither given nor in the log. Give bm.Costs(repair, pm, "
            "replacement), or --costs with repair=NUMBER."
        )
    notes = [
        f"The cost of a {_spoken(name)}, {figure(x.mean(), 3)}, is the mean of "
        f"{counted(len(x), 'amount')} in the log, with {counted(int((x == 0).sum()), 'zero')} and "
        f"{counted(int((x < 0).sum()), 'credit')}."
        for name, x in logged.items()
    ]
    if "repair" in logged:
        notes.append(WORK_ORDERS)
    by_type = {n.removeprefix(OF_PM): x for n, x in known.items() if n.startswith(OF_PM)}
    is_uniform = by_type.keys() == set(pm_types) and len(set(by_type.values())) == 1
    pm = next(iter(by_type.values())) if is_uniform else by_type or known.get("pm")
    return Costs(known["repair"], pm, known.get("replacement")), notes


def _spoken(name: str) -> str:
    return pm_in_words(name.removeprefix(OF_PM)) if name.startswith(OF_PM) else name


def pm_in_words(pm_type: str) -> str:
    """Name a type of PM in a sentence."""
    return "PM" if pm_type == UNTYPED_PM else f"PM ({pm_type})"


def _checked(name: str, cost: Any, may_be_free: bool = False) -> float:
    if not (may_be_free and is_number(cost) and cost == 0):
        require_positive(f"The cost of a {name}", cost)
    if cost > _GREATEST:
        raise BayesMaintError(f"The cost of a {name} is too large to add up. Use a larger unit.")
    return float(cost)
