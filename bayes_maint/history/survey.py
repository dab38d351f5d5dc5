"""All that is unsettled in a log, found by reading on wherever a guess is safe."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake.building import build
from bayes_maint.history.intake.groups import select
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.records import Records, read_records
from bayes_maint.history.source import Guess, OpenQuestion
from bayes_maint.history.table import History

_MOST_TRIES = 12
"""Each try reads the log again, and three tables raise no more questions than this."""
_OF_SINGLE_CELLS = ("events", "date_order", "decimal", "encoding", "before_service")
"""The options that say what some cells mean, and not which table or column is read."""


@dataclass
class Survey:
    """How far a log could be read.

    Attributes
    ----------
    options : Options
        Those given, with the guesses.
    records, history : optional
        What they gave.
    refusals : list of str
        What stood in the way, in turn. The log was read as it is only if there are none.
    files : dict
        Each file's content, since a pipe can be read only once.
    """

    options: Options
    records: Records | None = None
    history: History | None = None
    guesses: list[Guess] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)

    def error(self, *, suggest_recipe: bool = True) -> HistoryError:
        """Put the refusals into one message."""
        lines = self.refusals[0].splitlines()
        later = [line for text in self.refusals[1:] for line in text.splitlines()]
        if later := [line for line in dict.fromkeys(later) if line not in lines]:
            lines += ["Reading on, with the likeliest answer to each question:", *later]
        if suggest_recipe and len(self.guesses) > 1 and self.files:
            lines.append(
                "To answer in a file that serves the next export too, run `bayes-maint describe` "
                "with --recipe NAME.toml."
            )
        return HistoryError("\n".join(lines))


def survey(
    source: object, options: Options, by: str | None = None, files: dict[str, bytes] | None = None
) -> Survey:
    """Read a log, going on after each refusal that suggests an answer. Groups are not built."""
    found = Survey(options, files=files or {})
    for _ in range(_MOST_TRIES):
        try:
            found.records = read_records(source, by, found.options, found.files)
            if by is None or found.refusals:
                found.history = build(found.records, select(found.records))
        except HistoryError as error:
            found.refusals.append(str(error))
            asked = {(guess.option, guess.key, guess.value) for guess in found.guesses}
            guesses = error.guesses if isinstance(error, OpenQuestion) else ()
            if guesses := tuple(g for g in guesses if (g.option, g.key, g.value) not in asked):
                found.guesses += guesses
                found.options = _answered(found.options, guesses)
                if not any(map(_blocks_the_rest, guesses)):
                    continue
        break
    return found


def _blocks_the_rest(guess: Guess) -> bool:
    """Tell whether a guess is doubtful, and all that is read after it would depend on it."""
    return not guess.is_likely and guess.option not in _OF_SINGLE_CELLS


def _answered(options: Options, guesses: tuple[Guess, ...]) -> Options:
    for guess in guesses:
        value = guess.value
        if guess.option == "columns":
            value = [*(options.headings(str(guess.key)) or ()), *([value] if value else [])]
        if guess.key is not None:
            value = {**(getattr(options, guess.option) or {}), guess.key: value}
        options = replace(options, **{guess.option: value})
    return options
