"""When each system was watched, from its start and end rows.

Rows are sorted by ``unit`` (the system's number) and ``tick`` (the rank of the time).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_maint.history.source import Problem, Sources, refuse


def order_markers(rows: pd.DataFrame) -> pd.DataFrame:
    """Drop repeated start and end rows, and order a tied pair so that the two alternate."""
    rows = rows[~(rows["marker"] & rows.duplicated(["unit", "tick", "event"]))]
    rows = rows.reset_index(drop=True)
    markers = rows[rows["marker"]]
    tied = markers.duplicated(["unit", "tick"], keep=False)
    order = rows.index.to_numpy(copy=True)
    for _, own in markers[markers["unit"].isin(markers["unit"][tied])].groupby("unit"):
        is_start = (own["event"] == "start").to_numpy()
        odd = np.arange(len(own)) % 2 == 1
        # Any untied marker fixes the alternation; with none, the order of the file does.
        anchor = np.argmin(tied[own.index].to_numpy())
        misplaced = (is_start ^ odd) != (is_start ^ odd)[anchor]
        for index in own.index[misplaced & own.duplicated("tick").to_numpy()]:
            order[[index - 1, index]] = index, index - 1
    return rows.iloc[order].reset_index(drop=True)


def at_risk_stretches(rows: pd.DataFrame, source: Sources) -> pd.DataFrame:
    """List the watched stretches as ``unit``, ``begin`` and ``finish`` (ticks), in order."""
    markers = rows[rows["marker"]]
    last = markers.drop_duplicates("unit", keep="last")
    final_ends = last[last["event"] == "end"]
    refuse(source, [*_repeated_markers(markers, source), *_late_failures(rows, final_ends, source)])

    first = markers.drop_duplicates("unit")
    last_rows = rows.drop_duplicates("unit", keep="last")
    from_new = last_rows[~last_rows["unit"].isin(first["unit"][first["event"] == "start"])]
    unended = last_rows[~last_rows["unit"].isin(final_ends["unit"])]
    begins, finishes = (
        pd.concat(parts).sort_values(["unit", "tick"], ignore_index=True)
        for parts in (
            [from_new.assign(tick=0), markers[markers["event"] == "start"]],
            [unended, markers[markers["event"] == "end"]],
        )
    )
    stretches = pd.DataFrame(
        {"unit": begins["unit"], "begin": begins["tick"], "finish": finishes["tick"]}
    )
    before = stretches.shift()
    apart = (stretches["unit"] != before["unit"]) | (stretches["begin"] != before["finish"])
    joined = stretches.groupby(apart.cumsum()).agg({"unit": "min", "begin": "min", "finish": "max"})
    return joined.reset_index(drop=True)


def locate(repairs: pd.DataFrame, stretches: pd.DataFrame) -> pd.DataFrame:
    """Add ``stretch`` (its number, or -1 outside all) and ``opening`` (at its very beginning)."""
    span = max(stretches["finish"].max(), repairs["tick"].to_numpy().max(initial=0)) + 1
    position = (repairs["unit"] * span + repairs["tick"]).to_numpy()
    begin, finish = (
        (stretches["unit"] * span + stretches[edge]).to_numpy() for edge in ("begin", "finish")
    )
    latest = np.searchsorted(begin, position, side="right") - 1
    inside = (latest >= 0) & (position <= finish[latest])
    return repairs.assign(stretch=np.where(inside, latest, -1), opening=position == begin[latest])


def _repeated_markers(markers: pd.DataFrame, source: Sources) -> Iterator[Problem]:
    before = markers.shift()
    again = (markers["unit"] == before["unit"]) & (markers["event"] == before["event"])
    for this, that in zip(markers[again].itertuples(), before[again].itertuples(), strict=True):
        missing = "end" if this.event == "start" else "start"
        yield Problem(
            this.row,
            f"system {this.system!r} has a second {this.event} at {this.time:.12g}, with no "
            f"{missing} since the one at {that.time:.12g} ({source.row(that.row)})",
            "Remove one of the two, or add the missing row between them.",
        )


def _late_failures(
    rows: pd.DataFrame, final_ends: pd.DataFrame, source: Sources
) -> Iterator[Problem]:
    failures = rows[rows["event"] == "failure"].merge(final_ends, on="unit", suffixes=("", "_end"))
    for late in failures[failures["tick"] > failures["tick_end"]].itertuples():
        yield Problem(
            late.row,
            f"system {late.system!r} fails at {late.time:.12g}, after its end of observation at "
            f"{late.time_end:.12g} ({source.row(late.row_end)})",
            "Correct one of the two times, or remove the end row. If the times are those between "
            'events, use --times gaps (in Python, times="gaps").',
        )
