"""The commands' arguments and help."""

from __future__ import annotations

import argparse

from bayes_maint import __version__
from bayes_maint.cli.reading import add_reading


def parser() -> argparse.ArgumentParser:
    """Build the parser."""
    main = argparse.ArgumentParser(
        prog="bayes-maint",
        description="Bayesian analysis of repairable systems under imperfect maintenance.",
        epilog="Try: bayes-maint analyze valve_seats",
        allow_abbrev=False,
    )
    main.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        description = summary[0].upper() + summary[1:] + "."
        return commands.add_parser(name, help=summary, description=description, allow_abbrev=False)

    analyze = command("analyze", "compare imperfect-repair models, and say what the data support")
    add_reading(analyze)
    analyze.add_argument(
        "-m",
        "--model",
        action="append",
        metavar="MODEL",
        help="a name that `bayes-maint models` lists, or a TOML spec file; repeat it, or separate "
        "names by commas (default: a set that suits the data)",
    )
    analyze.add_argument(
        "--draws", type=int, metavar="N", help="posterior draws for each model (default: 4000)"
    )
    _add_running(analyze)

    describe = command("describe", "show what was read from a file, and what was assumed")
    add_reading(describe)
    describe.add_argument("--csv", action="store_true", help="print it as system,time,event")

    command("models", "list the catalogue, with each model's names in the literature")
    return main


def _add_running(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)"
    )
    command.add_argument("--json", action="store_true", help="print JSON, for scripts")
    command.add_argument("-q", "--quiet", action="store_true", help="show no progress")
