"""What each command does. Each returns the text to print, and its exit status."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import bayes_maint as bm
from bayes_maint.cli.choosing import one_model
from bayes_maint.cli.reading import given_options, read, read_plain, write_recipe
from bayes_maint.codes import KINDS
from bayes_maint.display import printable
from bayes_maint.errors import BayesMaintError
from bayes_maint.inference.storage import is_saved
from bayes_maint.notices import known_codes
from bayes_maint.report import description


def analyze(arguments: Namespace) -> tuple[str, int]:
    """Analyse a history, or each of its groups."""
    from bayes_maint.cli.analyzing import run

    return run(arguments)


def describe(arguments: Namespace) -> tuple[str, int]:
    """Show what was read. A recipe is written if it is not there, and otherwise followed."""
    recipe = Path(arguments.recipe).expanduser() if arguments.recipe else None
    if is_saved(arguments.file):
        if given := given_options(arguments):
            raise BayesMaintError(
                f"{arguments.file}: a saved result holds its log as it was read. Leave out "
                f"{' and '.join(given)}, or describe the log itself."
            )
        history = bm.load(arguments.file).history
    elif recipe is None or (recipe.exists() and (recipe.stat().st_size or not recipe.is_file())):
        history = read(arguments)
    else:
        found, unsettled = write_recipe(arguments)
        if found is None:
            text = (
                f'{unsettled}\n\nWrote {arguments.recipe}. Replace each "?" in it and check its '
                "guesses, then run this again, or `analyze` with the same --recipe."
            )
            if arguments.csv:
                raise BayesMaintError(text)
            return text, 0
        history = found
        print(printable(f"bayes-maint: wrote {arguments.recipe}."), file=sys.stderr)
    if not arguments.csv:
        return description.describe(history), 0
    for notice in history.notices:
        print(f"bayes-maint: {printable(notice)}", file=sys.stderr)
    return description.tidy_csv(history), 0


def models(_: Namespace) -> tuple[str, int]:
    """List the catalogue."""
    return repr(bm.catalog), 0


def explain(arguments: Namespace) -> tuple[str, int]:
    """Say what some codes mean, or all of them."""
    codes = sorted(known_codes(arguments.codes) or KINDS)
    lines = (f"{code} ({KINDS[code].severity}): {KINDS[code].meaning}" for code in codes)
    return "\n".join(description.wrapped(line, "", "  ") for line in lines), 0


def recovery(arguments: Namespace) -> tuple[str, int]:
    """Run a recovery study."""
    return _study(bm.recovery_study, arguments, ("params", "copies", "sampler"))


def calibration(arguments: Namespace) -> tuple[str, int]:
    """Run simulation-based calibration."""
    return _study(bm.calibration_study, arguments, ("sampler",))


def power(arguments: Namespace) -> tuple[str, int]:
    """Run a study of level or power."""
    tested = one_model(arguments.tested)
    tested = tested.model if isinstance(tested, bm.Fit) else tested
    return _study(bm.power_study, arguments, ("params", "replicates"), tested)


def _study(study: Any, arguments: Namespace, own: tuple[str, ...], *more: Any) -> tuple[str, int]:
    from bayes_maint.report.records import as_json, public_fields

    source = one_model(arguments.model)
    given = vars(arguments)
    names = ("systems", "until", "max_failures", "pm_interval")
    design: Any = {name: given[name] for name in names if given[name] is not None} or None
    if (design and arguments.like) or not (design or arguments.like or isinstance(source, bm.Fit)):
        raise BayesMaintError("Give one design: --like FILE, or --until or --max-failures.")
    result = study(
        source,
        *more,
        read_plain(arguments.like) if arguments.like else design,
        random_seed=arguments.seed,
        progressbar=not arguments.quiet,
        **{name: given[name] for name in ("runs", "workers", "checkpoint", *own)},
    )
    return as_json(public_fields(result)) if arguments.json else repr(result), 0
