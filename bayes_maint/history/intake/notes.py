"""What was understood and assumed while reading."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bayes_maint.codes import AS_READ
from bayes_maint.notices import Notice

_MOST_NAMED = 8  # About a line of a message.


@dataclass
class Notes:
    """The notices so far, and what later steps need to know."""

    notices: list[Notice] = field(default_factory=list)
    date_order: str | None = None
    assumed_origins: bool = False
    """Whether the start of a record stood in for the date on which a system was new."""

    def tell(self, text: str) -> None:
        """Record what was understood."""
        self.warn(AS_READ, text)

    def warn(self, code: str, text: str, **figures: Any) -> None:
        """Record an assumption that may bias the result."""
        if text not in self.notices:
            self.notices.append(Notice(code, text, **figures))

    def copy(self) -> Notes:
        """Branch off, for one group of several."""
        return Notes([*self.notices])


def quoted(names: Iterable[object]) -> str:
    """List the first few names."""
    every = list(names)
    listed = ", ".join(repr(str(name)[:60]) for name in every[:_MOST_NAMED])
    return listed + (f" and {len(every) - _MOST_NAMED:,} more" if len(every) > _MOST_NAMED else "")
