"""The rows that `where` keeps."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from bayes_maint.errors import HistoryError, counted, suggest
from bayes_maint.history.intake.candidates import is_constant_within
from bayes_maint.history.intake.cells import each_distinct, labels
from bayes_maint.history.intake.codes import code_of
from bayes_maint.history.intake.notes import Notes, quoted
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.roles import Roles
from bayes_maint.history.intake.vocabulary import called


def kept_rows(
    roles: Roles, options: Options, notes: Notes, is_marker: pd.Series | None = None
) -> tuple[pd.Series, set[str]]:
    """Mark the rows to keep, and name the systems that go altogether.

    In a log, `is_marker` tells the rows that start or end observation, which a blank does not lose.
    """
    table = roles.cells.table
    source = roles.cells.source
    kept = pd.Series(True, index=table.index)
    gone = set()
    systems = labels(roles["system"]) if "system" in roles and options.where else None
    for name in options.where or ():
        for index in called(table.columns, name):
            heading = table.columns[index]
            wanted = [code_of("" if x is None else x) for x in options.values_of(name)]
            cells = each_distinct(table.iloc[:, index], code_of, "")
            matches = cells.isin(wanted)
            if not matches.any() and (is_marker is None or options.maintenance is None):
                hint = suggest(wanted[0] if wanted else "", cells.value_counts().index[:20])
                raise HistoryError(f"{source}: no row has {quoted(wanted)} in {heading!r}. {hint}")
            if is_marker is not None:
                matches |= is_marker & (cells == "")
            kept &= matches
            notes.tell(
                f"{source}: left out {counted((~matches).sum(), 'row')} whose {heading!r} is not "
                f"{quoted(wanted)}."
            )
            if systems is None or not (lost := set(systems) - set(systems[matches])):
                continue
            if is_marker is None or is_constant_within(cells, systems):
                gone |= lost
            elif options.systems is None:
                warn_of_lost(lost, notes)
    return kept, gone


def warn_of_lost(systems: Collection[str], notes: Notes) -> None:
    """Warn of systems that went with the rows that were left out."""
    notes.warn(
        "systems_left_out",
        f"No row is left of {quoted(sorted(systems))}. If they ran without failing, the failure "
        "rate comes out too high: list them in a table of systems.",
        systems=len(systems),
    )
