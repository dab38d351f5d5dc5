"""The command line. Heavy imports wait until the arguments have been read."""

from __future__ import annotations

import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence

from bayes_maint.cli.arguments import parser
from bayes_maint.display import printable
from bayes_maint.errors import BayesMaintError, BayesMaintWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status."""
    arguments = parser().parse_args(argv)
    arguments.command_line = shlex.join(["bayes-maint", *(sys.argv[1:] if argv is None else argv)])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from bayes_maint.cli import commands

        # Each command prints the warnings as part of its result.
        with warnings.catch_warnings(action="ignore", category=BayesMaintWarning):
            output, status = getattr(commands, arguments.command)(arguments)
        print(printable(output.rstrip("\n")), flush=True)
    except BayesMaintError as error:
        print(f"bayes-maint: {printable(str(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("bayes-maint: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has had enough; keep Python from flushing again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return status
