"""The command line. Heavy imports wait until the arguments have been read."""

from __future__ import annotations

import contextlib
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
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(argv)
    except BrokenPipeError:
        return 0  # The reader, such as `head`, has had enough.
    except BayesMaintError as error:
        message = str(error)
        status = 1
    except OSError as error:
        message = f"{error.filename or 'the system refused'}: {error.strerror or error}."
        status = 1
    except MemoryError:
        message = "the memory ran out. Try fewer draws, replicates or workers."
        status = 1
    except KeyboardInterrupt:
        message = "interrupted."
        status = 130
    with contextlib.suppress(OSError):
        print(f"bayes-maint: {printable(message)}", file=sys.stderr)
    return status


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = parser().parse_args(argv)
    except SystemExit:
        _write("")  # The help may still be in the buffer.
        raise
    arguments.command_line = shlex.join(["bayes-maint", *(sys.argv[1:] if argv is None else argv)])
    if getattr(arguments, "csv", False) and isinstance(sys.stdout, io.TextIOWrapper):
        # Data must keep its names, whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    from bayes_maint.cli import commands

    # Each command prints the warnings as part of its result.
    with warnings.catch_warnings(action="ignore", category=BayesMaintWarning):
        output, status = getattr(commands, arguments.command)(arguments)
    _write(printable(output.rstrip("\n")) + "\n")
    return status


def _write(text: str) -> None:
    try:
        print(text, end="", flush=True)
    except OSError as error:
        # Keep Python from flushing again at exit.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise
        raise BayesMaintError(
            f"the output cannot be written ({error.strerror}). Free some space, or send it "
            "elsewhere."
        ) from None
