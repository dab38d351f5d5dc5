"""The history: a checked, sorted event table."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_maint.display import Shown
from bayes_maint.errors import HistoryError, counted
from bayes_maint.history import ties
from bayes_maint.history.source import Sources
from bayes_maint.history.timeline import CORRECTIVE, NO_ACTION, Timeline
from bayes_maint.history.watching import locate, order_markers, watched_stretches

UNTYPED_PM = "pm"


@dataclass(frozen=True, eq=False, repr=False)
class History(Shown):
    """Failures and preventive maintenance of one system or a fleet.

    Make one with `read_history`, `example_history` or `simulate`.

    Attributes
    ----------
    systems : tuple of str
        The systems' names, in natural order.
    pm_types : tuple of str
        The types of PM that occur; a PM with no type is ``"pm"``.
    notices : tuple of str
        What was assumed in reading the table.
    time_unit : str or None
        The unit of the times, if it is known.
    """

    systems: tuple[str, ...]
    pm_types: tuple[str, ...]
    notices: tuple[str, ...]
    time_unit: str | None
    _frame: pd.DataFrame
    _covariates: pd.DataFrame
    _timeline: Timeline
    _cautions: tuple[str, ...]

    @property
    def n_failures(self) -> int:
        """The number of failures in watched time."""
        return int(self._timeline.failure.sum())

    @property
    def n_pms(self) -> int:
        """The number of PMs."""
        return int((self._timeline.action > CORRECTIVE).sum())

    @property
    def watched_time(self) -> float:
        """The watched operating time, summed over the systems."""
        return float(self._timeline.length[self._timeline.watched].sum())

    @property
    def covariates(self) -> pd.DataFrame:
        """What is known of each system, by its name: floats, or text for a category."""
        return self._covariates.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return the events as they were recorded.

        Returns
        -------
        pandas.DataFrame
            The columns ``system``, ``time`` and ``event``, sorted by system and time.
        """
        return self._frame.copy()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, History) and self._frame.equals(other._frame)

    def __hash__(self) -> int:
        return hash((self.systems, len(self._frame)))

    def _parts(self) -> list[object]:
        return [repr(self)[1:-1], self._frame, *self.notices]

    def __repr__(self) -> str:
        return (
            f"<History: {counted(len(self.systems), 'system')}, "
            f"{counted(self.n_failures, 'failure')}, {counted(self.n_pms, 'PM')}>"
        )


def pm_event(pm_type: str) -> str:
    """Spell a type of PM as it stands in the event column."""
    return "pm" if pm_type == UNTYPED_PM else f"pm:{pm_type}"


def pm_type_name(name: object) -> str:
    """Spell a type of PM as a history does."""
    return " ".join(str(name).lower().split())


def assemble(
    events: pd.DataFrame,
    source: str | Sources,
    notices: tuple[str, ...] = (),
    *,
    covariates: pd.DataFrame | None = None,
    time_unit: str | None = None,
) -> History:
    """Make a history of valid cells, indexed by row number, if the rows agree with each other."""
    source = Sources(source) if isinstance(source, str) else source
    systems = sorted(events["system"].unique(), key=natural_order)
    pm_types = sorted(e.removeprefix("pm:") for e in events["event"].unique() if e.startswith("pm"))
    actions = {"failure": CORRECTIVE, "start": NO_ACTION, "end": NO_ACTION}
    actions |= {pm_event(name): CORRECTIVE + 1 + place for place, name in enumerate(pm_types)}
    clock = ties.Clock.of(events["time"].to_numpy())
    rows = events.assign(
        row=events.index,
        unit=pd.Index(systems).get_indexer(events["system"]),
        tick=clock.ticks,
        action=events["event"].map(actions),
    )
    rows = rows.assign(marker=rows["action"] == NO_ACTION)
    rows = rows.sort_values(["unit", "tick", "marker", "action", "row"], ignore_index=True)
    rows = order_markers(rows)
    stretches = watched_stretches(rows, source)

    repairs = locate(rows[~rows["marker"]], stretches)
    repairs["moment"], tie_notices = ties.separate(repairs, clock)
    timeline = _timeline(repairs, stretches, clock)
    if not timeline.watched.any():
        raise HistoryError(
            f"{source}: no system was watched for any length of time. Add the failures, or an "
            "end row at the age that each system has reached."
        )
    cautions = (*tie_notices, *_unwatched_notices(repairs, source), *_open_end_notices(rows))
    known = pd.DataFrame(covariates).reindex(pd.Index(systems, name="system"))
    return History(
        systems=tuple(systems),
        pm_types=tuple(pm_types),
        notices=(*notices, *cautions),
        time_unit=time_unit,
        _covariates=known.astype({n: object for n, x in known.items() if x.dtype.kind != "f"}),
        _frame=rows[["system", "time", "event"]].astype({"system": str, "event": str}),
        _timeline=timeline,
        _cautions=cautions,
    )


def natural_order(name: str) -> tuple[list[str | int], str]:
    """Give the key that sorts pump 2 before pump 10."""
    parts = re.split(r"([0-9]{1,30})", name)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name


def _timeline(repairs: pd.DataFrame, stretches: pd.DataFrame, clock: ties.Clock) -> Timeline:
    failure = (repairs["action"] == CORRECTIVE) & (repairs["stretch"] >= 0)
    # A failure moved past the opening of a stretch of no length takes the end with it.
    finish = clock.times[stretches["finish"]]
    np.maximum.at(finish, repairs["stretch"][failure], repairs["moment"][failure])
    return Timeline.of_events(
        system=np.concatenate([repairs["unit"], stretches["unit"], stretches["unit"]]),
        time=np.concatenate([repairs["moment"], clock.times[stretches["begin"]], finish]),
        action=np.concatenate([repairs["action"], np.full(2 * len(stretches), NO_ACTION)]),
        switch=np.repeat([0, 1, -1], [len(repairs), len(stretches), len(stretches)]),
    )


def _unwatched_notices(repairs: pd.DataFrame, source: Sources) -> list[str]:
    unwatched = repairs[(repairs["action"] == CORRECTIVE) & (repairs["stretch"] < 0)]
    if unwatched.empty:
        return []
    return [
        f"{counted(len(unwatched), 'failure')} outside the watched time (the first in "
        f"{source.row(unwatched['row'].min())}): the repair changes the system's state, but the "
        "failure is not counted. Move the start row if it should be."
    ]


def _open_end_notices(rows: pd.DataFrame) -> list[str]:
    last_markers = rows[rows["marker"]].groupby("unit")["event"].last()
    unended = rows["unit"].nunique() - int((last_markers == "end").sum())
    if not unended:
        return []
    return [
        f"{counted(unended, 'system')} without an end row: taken as watched until the last row. "
        "If any ran on, the failure rate comes out too high: add end rows, or use --as-of "
        "(in Python, as_of=)."
    ]
