"""What each command does. Each returns the text to print."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from pathlib import Path

import bayes_maint as bm
from bayes_maint.cli.reading import read
from bayes_maint.report import description


def analyze(arguments: Namespace) -> str:
    """Compare models on a history."""
    history = read(arguments)
    chosen = _models(arguments.model) if arguments.model else None
    if not arguments.quiet:
        print(f"Read {description.headline(history)}.", file=sys.stderr)
    from bayes_maint.report import analysis

    comparison = bm.compare(
        chosen,
        history,
        random_seed=arguments.seed,
        progressbar=not arguments.quiet,
        **({} if arguments.draws is None else {"draws": arguments.draws}),
    )
    if arguments.json:
        return json.dumps(analysis.as_data(comparison, arguments.seed), indent=2, allow_nan=False)
    return analysis.as_text(comparison)


def describe(arguments: Namespace) -> str:
    """Show what was read."""
    history = read(arguments)
    if not arguments.csv:
        return description.describe(history)
    for notice in history.notices:
        print(f"bayes-maint: {notice}", file=sys.stderr)
    return description.tidy_csv(history)


def models(_: Namespace) -> str:
    """List the catalogue."""
    return repr(bm.catalog)


def _models(given: list[str]) -> dict[str, bm.RepairModel]:
    entries = [e.strip() for each in given for e in ([each] if _is_spec(each) else each.split(","))]
    stems = [Path(entry).stem for entry in dict.fromkeys(entries)]
    chosen = {}
    for entry in entries:
        if _is_spec(entry):
            # A file goes by its stem, unless another model could be taken for it.
            stem = Path(entry).stem
            name = stem if stems.count(stem) == 1 and stem not in bm.catalog else entry
            chosen[name] = bm.RepairModel.from_toml(entry)
        else:
            chosen[bm.catalog._canonical(entry)] = bm.catalog[entry]
    return chosen


def _is_spec(entry: str) -> bool:
    is_list = "," in entry and not Path(entry).is_file()
    return not is_list and (entry.lower().endswith(".toml") or Path(entry).is_file())
