"""What one repair does to the state, and which of those things go together."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from bayes_maint.arrays import Array
from bayes_maint.errors import ModelError

_OF_AGE = {"age_factor", "log_speed", "log_multiplier"}


@dataclass(frozen=True)
class Change:
    """What one repair does. None leaves that part of the state as it is.

    A repair does one of four things: it acts on the virtual age, reduces the intensity, renews
    the system, or may renew it. The first three parts go together, and each other stands alone.

    Attributes
    ----------
    age_factor : Array
        Multiplies the latest slices of virtual age, as many as the effect's memory. It is 1 if
        only the next two are given, so the repair still closes a slice.
    log_speed, log_multiplier : Array
        Are added to log s and log m.
    intensity_factor : Array
        Multiplies the latest slices of intensity.
    renews : True
        Erases the system's past, its counts of repairs included.
    chance_of_renewal : Array
        The probability that it does, the same at each use. Otherwise the repair does nothing.
    """

    age_factor: Array = None
    log_speed: Array = None
    log_multiplier: Array = None
    intensity_factor: Array = None
    renews: bool | None = None
    chance_of_renewal: Array = None

    @property
    def parts(self) -> frozenset[str]:
        """The names of the parts that are set."""
        return frozenset(n for n, x in vars(self).items() if x is not None and x is not False)

    def checked(self, effect: str) -> Change:
        """Refuse parts that have no meaning together, and fill in the age factor."""
        if len(self.parts) > 1 and self.parts - _OF_AGE:
            raise ModelError(
                f"The effect {effect} sets {' and '.join(sorted(self.parts))}, which have no "
                f"meaning together. Only {', '.join(sorted(_OF_AGE))} can be combined."
            )
        implied = self.age_factor is None and self.parts & _OF_AGE
        return replace(self, age_factor=1.0) if implied else self


def require_pairing(effects: Iterable[tuple[str, frozenset[str]]]) -> None:
    """Refuse effects, each a name and the parts that it sets, that cannot act on one system."""
    acting = [(name, parts) for name, parts in effects if parts - {"renews"}]
    reducing = [name for name, parts in acting if "intensity_factor" in parts]
    others = [name for name, parts in acting if "intensity_factor" not in parts]
    if reducing and others:
        raise ModelError(
            f"{reducing[0]} cannot be paired with {others[0]}: it reduces the intensity at the "
            "true age. Pair it with minimal, perfect or ari."
        )
