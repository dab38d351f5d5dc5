"""The commands' arguments and help."""

from __future__ import annotations

import argparse
import math
from typing import Any

from bayes_maint import __version__
from bayes_maint.cli.reading import add_reading

_MODEL_HELP = "a name that `bayes-maint models` lists, a TOML spec file, or a saved result"


def parser() -> argparse.ArgumentParser:
    """Build the parser."""
    main = argparse.ArgumentParser(
        prog="bayes-maint",
        description="Bayesian analysis of repairable systems under imperfect maintenance.",
        epilog="Try: bayes-maint analyze valve_seats -o report.html",
        allow_abbrev=False,
    )
    main.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        description = summary[0].upper() + summary[1:] + "."
        return commands.add_parser(name, help=summary, description=description, allow_abbrev=False)

    _add_analysis(command("analyze", "compare models, check them, forecast, and advise"))
    describe = command("describe", "show what was read from a file, and what was assumed")
    add_reading(describe)
    describe.add_argument("--csv", action="store_true", help="print it as system,time,event")
    command("models", "list the catalogue, with each model's names in the literature")
    explain = command("explain", "say what the codes of warnings mean")
    explain.add_argument("codes", nargs="*", metavar="CODE", help="default: all of them")

    recovery = command("recovery", "see how well a design recovers known parameters")
    _add_study(recovery)
    recovery.add_argument(
        "--copies", type=int, default=1, metavar="N", help="repeat a history's fleet N times"
    )
    calibration = command("calibration", "test the posterior by simulation-based calibration")
    _add_study(calibration, with_truth=False)
    for each in (recovery, calibration):
        each.add_argument("--sampler", choices=("smc", "nuts"), default="smc", help="default: smc")
    power = command("power", "see how often the tests of fit reject TESTED when MODEL is true")
    _add_study(power)
    power.add_argument("tested", metavar="TESTED", help="the model to test")
    power.add_argument("--replicates", type=int, default=199, metavar="N", help="default: 199")
    return main


def _add_analysis(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-o", "--output", metavar="PAGE", help="write a self-contained HTML report")
    add("-v", "--verbose", action="store_true", help="print the evidence after the answers")
    add("--tables", metavar="FOLDER", help="write the forecast and the other tables there, as CSV")
    add("--save", metavar="RESULT", help="save the results as netCDF; give that as FILE to go on")
    add("--by", metavar="COLUMN", help="analyse each group apart; files get the group's name")

    add = command.add_argument_group("models").add_argument
    add(
        "-m",
        "--model",
        action="append",
        metavar="MODEL",
        help="a name that `bayes-maint models` lists, or a TOML spec file; repeat it, or separate "
        "names by commas (default: a set that suits the data)",
    )
    add(
        "--covariates",
        metavar="A,B",
        help="columns that multiply the failure rate, in every model; '' for none (the default set "
        "tries those that it can use)",
    )
    for name, meaning in {
        "frailty": "systems that differ",
        "drift": "a rate that wanders",
        "repeats": "repairs that soon fail again",
    }.items():
        text = f"also try each model with {meaning} (the default set does)"
        add(f"--{name}", action=argparse.BooleanOptionalAction, help=text)
    add(
        "--exposure",
        metavar="COLUMN",
        help="the failure rate is in proportion to it, as to a length",
    )
    add(
        "--vary",
        action="append",
        default=[],
        type=_parameter_and_column,
        metavar="PARAMETER=COLUMN",
        help="also try each model with this parameter pooled over the column's levels, as in "
        "scale=site or cm_age_factor=crew; may be repeated",
    )
    add(
        "--know",
        type=_statements,
        metavar="mtbf=A..B,wear=P,restores:TYPE=A..B",
        help="what you know beforehand: a range for the MTBF, the probability of wear, and the "
        "share of the age that a repair or a type of PM takes away",
    )
    add("--earlier", metavar="FILE", help="a like fleet's saved result or log, to learn from")
    add("--update", metavar="FILE", help="the saved result for this log as it was, to start from")
    add("--draws", type=int, metavar="N", help="posterior draws for each model (default: 4000)")

    add = command.add_argument_group("checks").add_argument
    add(
        "--replicates",
        type=int,
        default=500,
        metavar="N",
        help="default: 500, or fewer for a long history; 0 skips the checks",
    )
    add(
        "--screen",
        action="store_true",
        default=None,
        help="test every model, and weigh only those that fit",
    )
    add(
        "--silence",
        action="extend",
        default=[],
        type=lambda text: [code.strip() for code in text.split(",")],
        metavar="CODE,CODE",
        help="keep the warnings with these codes off the first screen",
    )
    add("--u-pooling", action="store_true", help="add Liu's original, uncalibrated test")

    add = command.add_argument_group("decisions").add_argument
    add("--horizon", type=_positive, metavar="TIME", help="forecast this much operating time")
    add("--mtbf-target", type=_positive, metavar="TIME", help="give the chance that it is met")
    add(
        "--costs",
        type=_numbers,
        metavar="repair=C,pm=C,replacement=C",
        help="advise what to change; pm:TYPE=C gives one type of PM its own cost, and the log's "
        "costs stand in for a repair's and a PM's",
    )
    add(
        "--kind",
        choices=("any", "periodic", "sequential", "age", "failures", "virtual_age", "intensity"),
        default="any",
        help="periodic advises timetables only (default: any); the others ask for the textbook's "
        "best policy of that kind",
    )
    add(
        "--planning-horizon",
        type=_positive,
        metavar="TIME",
        help="count a new system's costs only up to this age",
    )
    add("--discount-rate", type=float, default=0.0, metavar="R", help="for each unit of time")
    add("--plan", metavar="FILE.csv", help="write each system's next action, and when it is due")
    add("--periods", type=int, default=4, metavar="N", help="in the plan's horizon (default: 4)")
    add("--budget", type=float, metavar="C", help="the most to spend on planned work in a period")
    add(
        "--criterion",
        choices=("expectation", "robustness", "confidence"),
        help="in place of the advice, give the textbook's policy for a new system: that with the "
        "least mean cost, the least mean and sd, or the least 90%% quantile",
    )
    add(
        "--current",
        type=_numbers,
        metavar="pm=T,life=T",
        help="today's practice, where the log does not show it: the interval of any type of PM, "
        "and the life, with inf for never; or a periodic policy, as interval=T,cycles=N",
    )
    add(
        "--pm-interval",
        type=lambda text: text if text == "current" else _interval(text),
        metavar="TIME",
        help="the forecast's time between PMs, or TYPE=TIME,... (default: current, as so far)",
    )
    add(
        "--pm-age-factor",
        type=float,
        metavar="A",
        help="state what a planned PM does: it leaves this share of the age, 0 being as new",
    )
    add_reading(command)
    _add_running(command)


def _add_study(command: argparse.ArgumentParser, with_truth: bool = True) -> None:
    add = command.add_argument
    add("model", metavar="MODEL", help=_MODEL_HELP)
    if with_truth:
        add("--params", type=_numbers, metavar="NAME=X,...", help="true values that MODEL lacks")
    add("--runs", type=int, default=200, metavar="N", help="simulated data sets (default: 200)")
    add("--checkpoint", metavar="FILE", help="keep finished runs here, and resume from them")
    add = command.add_argument_group("design", "A saved result brings its own.").add_argument
    add("--like", metavar="FILE", help="imitate this history")
    add("--systems", type=int, metavar="N", help="or else watch so many systems")
    add("--until", type=_positive, metavar="TIME", help="to this age")
    add("--max-failures", type=int, metavar="N", help="or to this failure")
    add("--pm-interval", type=_interval, metavar="TIME", help="with PM at this interval")
    _add_running(command)


def _add_running(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("running")
    add = group.add_argument
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    add("--json", action="store_true", help="print JSON, for scripts")
    add("-q", "--quiet", action="store_true", help="show no progress")
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="local processes (default: all cores, if it pays)")
    add("--scheduler", dest="workers", metavar="ADDRESS", help="run on this Dask cluster instead")


def _parameter_and_column(text: str) -> tuple[str, str]:
    parameter, _, column = map(str.strip, text.partition("="))
    if not (parameter and column):
        raise argparse.ArgumentTypeError(f"{text!r} needs the form PARAMETER=COLUMN")
    return parameter, column


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")


def _numbers(text: str) -> dict[str, float]:
    pairs = [pair.partition("=")[::2] for pair in text.split(",")]
    try:
        found = {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=NUMBER,...") from None
    if len(found) < len(pairs):
        raise argparse.ArgumentTypeError(f"{text!r} gives a name twice")
    return found


def _statements(text: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in (pair.partition("=")[::2] for pair in text.split(",")):
        try:
            numbers = [float(part) for part in value.split("..")]
        except ValueError:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not of the form NAME=NUMBER or NAME=LOW..HIGH"
            ) from None
        kind, _, work = (part.strip() for part in name.partition(":"))
        table, key = (
            (found.setdefault(kind, {}), work or "pm")
            if kind == "restores"
            else (found, name.strip())
        )
        if key in table:
            raise argparse.ArgumentTypeError(f"{text!r} gives a name twice")
        table[key] = numbers if len(numbers) > 1 else numbers[0]
    return found


def _interval(text: str) -> float | dict[str, float]:
    return _numbers(text) if "=" in text else _positive(text)
