"""Units of time: their spellings and their lengths."""

from __future__ import annotations

from bayes_maint.errors import HistoryError
from bayes_maint.history.calendar import DAY
from bayes_maint.history.source import flag

MICROSECONDS = {
    "seconds": DAY / 86_400,
    "minutes": DAY / 1_440,
    "hours": DAY / 24,
    "days": DAY,
    "weeks": DAY * 7,
    "months": DAY * 365.25 / 12,
    "years": DAY * 365.25,
}
_SPELLINGS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "weeks": "wk wks week",
    "months": "mo month",
    "years": "y yr yrs year",
    "cycles": "cycle",
    "km": "kms kilometres kilometers",
    "miles": "mi mile mileage",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}


def unit_called(name: str) -> str:
    """Give the usual name of a unit; one that is not known stays as it is."""
    return UNITS.get(str(name).strip().lower(), str(name).strip())


def length_of(unit: str, source: str, hours_per_day: float | None = None) -> float:
    """Give the microseconds of calendar time in a unit. Hours and less are of running time."""
    if unit not in MICROSECONDS:
        raise HistoryError(
            f"{source}: times cannot be converted to or from {unit!r}. Keep the log's own unit, or "
            f"choose one of {', '.join(MICROSECONDS)} with {flag('time_unit', 'UNIT')}."
        )
    return MICROSECONDS[unit] * (
        24 / hours_per_day if hours_per_day and MICROSECONDS[unit] < DAY else 1
    )
