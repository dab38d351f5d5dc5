"""The command `analyze`."""

from __future__ import annotations

import dataclasses
import functools
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import bayes_maint as bm
from bayes_maint.checks.bootstrap import LEVEL
from bayes_maint.cli.choosing import named_models, spec_files
from bayes_maint.cli.reading import input_files, read, read_groups
from bayes_maint.cli.requesting import check_against, refuse_on_saved, request_from
from bayes_maint.display import printable
from bayes_maint.errors import BayesMaintError, BayesMaintWarning
from bayes_maint.files import replacing, require_distinct, require_writable
from bayes_maint.forecasting.modes import share_systems
from bayes_maint.history.intake.cells import column_name
from bayes_maint.inference.storage import is_saved
from bayes_maint.parallel import run_tasks
from bayes_maint.report.analysis import Analysis, usual_horizon
from bayes_maint.report.description import headline
from bayes_maint.report.modes import Mode, Total
from bayes_maint.report.page import tagged, tags_for, write_page, write_total
from bayes_maint.report.records import as_data, as_json
from bayes_maint.report.request import Request
from bayes_maint.report.spreadsheets import TABLES, as_csv, tables_of
from bayes_maint.report.terminal import as_text, total_as_text
from bayes_maint.selection.knowledge import as_knowledge
from bayes_maint.selection.updating import last_result


def run(arguments: Namespace) -> tuple[str, int]:
    """Check all that can be checked at once, then do the long work."""
    request = request_from(arguments)
    _check_outputs(arguments)
    models = named_models(arguments.model) if arguments.model else None
    if is_saved(arguments.file):
        refuse_on_saved(arguments)
        output = _analyse(arguments, request, models, ("", bm.load(arguments.file)))[0]
    elif not arguments.by:
        history = read(arguments)
        if not arguments.quiet:
            print(printable(f"Read {headline(history)}."), file=sys.stderr)
        output = _analyse(arguments, request, models, ("", history))[0]
    else:
        return _by_group(arguments, request, models)
    return as_json(output) if arguments.json else output, 0


def _by_group(arguments: Namespace, request: Request, models: Any) -> tuple[str, int]:
    groups = read_groups(arguments, arguments.by)
    _check_outputs(arguments, tags := tags_for(groups))
    # The groups' forecasts add up only over one horizon.
    histories = [x for x in groups.values() if isinstance(x, bm.History)]
    horizon = request.horizon or (usual_horizon(*histories) if histories else 1.0)
    request = dataclasses.replace(request, horizon=horizon if request.plans else request.horizon)
    is_one_mode = len(histories) > 1 and share_systems(histories)
    alone = dataclasses.replace(request, progressbar=False, workers=1, is_one_mode=is_one_mode)
    work = functools.partial(_try_group, arguments, alone, models, horizon)
    tasks = list(zip(tags, groups.values(), strict=True))
    outcomes = run_tasks(work, tasks, "Analysing groups", request.progressbar, request.workers)
    done = {}
    modes = {}
    failed = {}
    for name, outcome in zip(groups, outcomes, strict=True):
        if isinstance(outcome, str):
            failed[name] = outcome
        else:
            done[name], modes[name] = outcome
    total = Total.of(arguments.by, modes, failed, request) if modes else None
    if total and arguments.output:
        write_total(total, arguments.output, f"{_title(arguments)}, by {arguments.by}")
    if arguments.json:
        data = {"by": arguments.by, "groups": done, "failed": failed}
        return as_json(data | {"total": total and total.as_data()}), int(bool(failed))
    texts = done | {name: f"Not analysed. {error}" for name, error in failed.items()}
    parts = [f"== {arguments.by} {name} ==\n{text}" for name, text in texts.items()]
    if total:
        wrote = f"\nWrote {arguments.output}." if arguments.output else ""
        parts.append(f"== All together ==\n{total_as_text(total)}{wrote}")
    return "\n\n".join(parts), int(bool(failed))


def _try_group(
    arguments: Namespace, request: Request, models: Any, horizon: float, task: tuple[str, Any]
) -> tuple[Any, Mode] | str:
    if isinstance(task[1], BayesMaintError):
        return str(task[1])
    try:
        with warnings.catch_warnings(action="ignore", category=BayesMaintWarning):
            output, analysis = _analyse(arguments, request, models, task)
        page = tagged(arguments.output, task[0]).name if arguments.output else ""
        return output, Mode.of(analysis, horizon, page)
    except (ValueError, ArithmeticError, MemoryError) as error:
        return str(error) or type(error).__name__


def _title(arguments: Namespace) -> str:
    return f"Maintenance analysis of {Path(arguments.file).stem}"


def _analyse(
    arguments: Namespace, request: Request, models: Any, task: tuple[str, Any]
) -> tuple[Any, Analysis]:
    """Give one history's text or data with its analysis, and write its files."""
    tag, source = task
    check_against(source if isinstance(source, bm.History) else source.history, arguments, request)
    if isinstance(source, bm.History):
        columns = arguments.covariates
        if arguments.update:
            request = dataclasses.replace(request, last=last_result(tagged(arguments.update, tag)))
        source = bm.compare(
            models,
            source,
            covariates=None
            if columns is None
            else [x.strip() for x in columns.split(",") if x.strip()],
            frailty=arguments.frailty,
            drift=arguments.drift,
            repeats=arguments.repeats,
            exposure=arguments.exposure and column_name(arguments.exposure),
            varying={name: column_name(column) for name, column in arguments.vary},
            knowledge=as_knowledge(arguments.know),
            earlier=arguments.earlier,
            update=request.last,
            screen=LEVEL if arguments.screen else None,
            random_seed=arguments.seed,
            progressbar=request.progressbar,
            workers=request.workers,
            **({} if arguments.draws is None else {"draws": arguments.draws}),
        )
    written = []
    if arguments.save:
        written.append(tagged(arguments.save, tag))
        source.save(written[-1])
    if request.plans and request.horizon is None:
        request = dataclasses.replace(request, horizon=usual_horizon(source.history))
    analysis = Analysis.of(source, request)
    if arguments.output:
        written.append(tagged(arguments.output, tag))
        title = _title(arguments) + (f", {tag}" if tag else "")
        write_page(analysis, written[-1], title, arguments.command_line)
    written += _write_tables(arguments, analysis, tag)
    pooled = {n: bm.u_pooling(analysis.fits[n]) for n in analysis.checks if arguments.u_pooling}
    if arguments.json:
        return as_data(analysis) | {"u_pooling": pooled, "files": list(map(str, written))}, analysis
    last = [
        f"Liu's u-pooling of {n}: p = {x.iloc[1]:.3f} (uncalibrated)." for n, x in pooled.items()
    ]
    last += [f"Wrote {', '.join(map(str, written))}."] if written else []
    return "\n".join(
        [as_text(analysis, arguments.verbose), *[""] * arguments.verbose, *last]
    ), analysis


def _write_tables(arguments: Namespace, analysis: Analysis, tag: str) -> list[Path]:
    files = {}
    if arguments.plan and analysis.fleet_plan:
        files[tagged(arguments.plan, tag)] = analysis.fleet_plan.table
    if arguments.tables:
        Path(arguments.tables).expanduser().mkdir(exist_ok=True)
        for name, table in tables_of(analysis).items():
            files[tagged(_in_folder(arguments, name), tag)] = table
    for path, table in files.items():
        with replacing(path) as file:
            file.write(as_csv(table))
    return list(files)


def _in_folder(arguments: Namespace, table: str) -> str:
    return str(Path(arguments.tables, f"{table}.csv"))


def _check_outputs(arguments: Namespace, tags: Sequence[str] = ("",)) -> None:
    names = [name for name in (arguments.output, arguments.save, arguments.plan) if name]
    for name in names:
        require_writable(name)
    outputs = [tagged(name, tag) for name in names for tag in tags]
    if arguments.tables:
        folder = Path(arguments.tables).expanduser()
        if os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises on a name that is too long.)
            outputs += [tagged(_in_folder(arguments, x), tag) for x in TABLES for tag in tags]
        elif require_writable(folder).exists():
            raise BayesMaintError(f"{arguments.tables}: is a file. Give --tables a folder.")
        else:
            outputs.append(folder)
    inputs: list[Any] = [
        *input_files(arguments),
        *spec_files(arguments.model or []),
        arguments.earlier,
    ]
    # Saving over the result that is updated is the usual monthly routine, and is done atomically.
    if arguments.update != arguments.save:
        inputs.append(arguments.update)
    require_distinct(outputs, filter(None, inputs))
