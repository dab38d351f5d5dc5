"""What was understood and assumed while reading."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

_MOST_NAMED = 8  # About a line of a message.


@dataclass
class Notes:
    """Notices, of which the cautions may bias a result and are also given as warnings."""

    notices: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    date_order: str | None = None
    assumed_origins: bool = False
    """Whether the start of a record stood in for the date on which a system was new."""

    def tell(self, text: str) -> None:
        """Record what was understood."""
        if text not in self.notices:
            self.notices.append(text)

    def warn(self, text: str) -> None:
        """Record an assumption that may bias the result."""
        self.tell(text)
        self.cautions.append(text)

    def copy(self) -> Notes:
        """Branch off, for one group of several."""
        return Notes([*self.notices], [*self.cautions])


def quoted(names: Iterable[object]) -> str:
    """List the first few names."""
    every = list(names)
    listed = ", ".join(repr(str(name)[:60]) for name in every[:_MOST_NAMED])
    return listed + (f" and {len(every) - _MOST_NAMED:,} more" if len(every) > _MOST_NAMED else "")
