"""Running a study: many simulated data sets, in parallel, with a journal to resume from."""

from __future__ import annotations

import collections
import functools
import hashlib
import json
import os
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_maint.errors import BayesMaintError, generator, require_count, seed_from
from bayes_maint.files import replacing, require_writable
from bayes_maint.parallel import Workers, completed

Work = Callable[[np.random.Generator], dict[str, Any]]
_PLACE = "raised_in"
_FAILED = "failed"


@dataclass(frozen=True)
class Running:
    """The arguments that every study shares."""

    runs: int
    random_seed: Any
    progressbar: bool
    workers: Workers
    checkpoint: str | os.PathLike[str] | None

    def results(
        self, work: Work, label: str, settings: Any
    ) -> tuple[list[dict[str, Any]], dict[str, int]]:
        """Give the runs that worked, and how many failed for each reason."""
        require_count("runs", self.runs, 2)
        head = {
            "bayes_maint_journal": 1,
            "study": hashlib.sha256(repr((label, settings)).encode()).hexdigest(),
            "seed": seed_from(generator(self.random_seed)),
        }
        journal = _Journal(self.checkpoint, head, any_seed=self.random_seed is None)
        waiting = {run: run for run in range(self.runs) if run not in journal.done}
        one = functools.partial(_run, work, journal.seed)
        for run, result in completed(one, waiting, label, self.progressbar, self.workers):
            journal.add(run, result)
        results = [journal.done[run] for run in range(self.runs)]
        reasons = [result[_FAILED] for result in results if _FAILED in result]
        if len(reasons) > self.runs - 2:
            raise BayesMaintError(f"Nearly every run of the study failed. The first: {reasons[0]}")
        first: dict[str, str] = {}
        counts: dict[str, int] = collections.Counter()
        for result in (x for x in results if _FAILED in x):
            # Reasons differ in their figures, so the first from each place stands for the others.
            counts[first.setdefault(result.get(_PLACE, result[_FAILED]), result[_FAILED])] += 1
        return [result for result in results if _FAILED not in result], dict(counts)


def failure_notes(failed: Mapping[str, int]) -> list[str]:
    """Say which runs were lost."""
    return [
        f"{count} more runs are left out. The first: {reason}" for reason, count in failed.items()
    ]


def _run(work: Work, seed: int, run: int) -> dict[str, Any]:
    try:
        return work(np.random.default_rng([seed, run]))
    except BayesMaintError as error:
        raised = traceback.extract_tb(error.__traceback__)[-1]
        return {_FAILED: str(error), _PLACE: f"{raised.name}:{raised.lineno}"}


class _Journal:
    """A line of JSON that names the study, then one for each finished run."""

    def __init__(
        self, path: str | os.PathLike[str] | None, head: dict[str, Any], any_seed: bool
    ) -> None:
        self._path = None if path is None else require_writable(path)
        self.seed = head["seed"]
        self.done = dict[int, dict[str, Any]]()
        if self._path is None:
            return
        lines = [json.dumps(head).encode()]
        if self._path.exists() and self._path.stat().st_size:
            # What follows the last line end was cut off by the interruption.
            lines = self._path.read_bytes().split(b"\n")[:-1]
            try:
                own, *runs = map(json.loads, lines)
                self.seed = own["seed"]
                self.done = dict(runs)
                matches = own == head | ({"seed": self.seed} if any_seed else {})
            except (ValueError, KeyError, TypeError):
                matches = False
            if not matches:
                raise BayesMaintError(
                    f"{path}: not the checkpoint of this study with this seed. Name another file."
                )
        with replacing(self._path) as file:
            file.write(b"".join(line + b"\n" for line in lines))

    def add(self, run: int, result: dict[str, Any]) -> None:
        self.done[run] = result
        if self._path:
            try:
                with self._path.open("a", encoding="utf-8") as file:
                    file.write(json.dumps([run, result]) + "\n")
            except OSError as error:
                raise BayesMaintError(
                    f"{self._path}: cannot be written ({error.strerror}). Mend that, and resume."
                ) from None
