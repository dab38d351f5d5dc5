"""A comparison: its models, their probabilities, and what they say together."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayes_maint.codes import Severity
from bayes_maint.display import Displayable
from bayes_maint.errors import (
    follow_up,
    require_positive,
)
from bayes_maint.history.table import History
from bayes_maint.inference import migration, storage
from bayes_maint.inference.result import Fit, fit_record, posterior_of, restored_fit
from bayes_maint.notices import Notice, as_notice, as_record, changed
from bayes_maint.parallel import Workers, run_tasks
from bayes_maint.selection import beforehand
from bayes_maint.selection.answers import Average
from bayes_maint.selection.candidates import seconds_a_draw
from bayes_maint.selection.effort import HOPELESS, MINOR
from bayes_maint.selection.knowledge import Knowledge, as_knowledge, restored_by
from bayes_maint.selection.modification import effect
from bayes_maint.selection.probabilities import model_probabilities
from bayes_maint.selection.sensitivity import stretched_evidence
from bayes_maint.selection.verdict import FEW_FAILURES, WHICH_MODEL, findings
from bayes_maint.spec.keys import Key

_PRIOR_DRAWS = 700  # A run under other priors costs about as much as an evidence of so many.
_MANY = 16  # Only the default set has more models.
_SLIGHT = 0.05  # Models with less probability than a tail of the interval hardly move an answer.


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayable):
    """Several models of one history, weighed against each other.

    Attributes
    ----------
    table : pandas.DataFrame
        By model, the most probable first: ``probability`` and its Monte Carlo error
        ``probability_error``; ``log_evidence`` and its ``standard_error``; ``prior_weight``;
        ``elpd_loo``, its shortfall ``elpd_diff`` from the best, that shortfall's standard error
        ``elpd_diff_error``, and ``loo_reliable``. After screening, also ``gof_p_value``.
    fits : dict of str to Fit
        The posterior draws of each model in the table.
    failed : dict of str to str
        The models that could not be fitted, each with the reason.
    history : History
    warnings : tuple of Notice
        The warnings that were given.
    rejected : dict of str to float
        The models that screening left out, each with its p-value.
    seed : int
        As ``random_seed`` it repeats the run; later work on the comparison follows from it too.
    knowledge : Knowledge or None
        What was assumed beforehand.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    failed: dict[str, str]
    history: History
    warnings: tuple[Notice, ...]
    rejected: dict[str, float]
    seed: int
    knowledge: Knowledge | None = field(default=None, kw_only=True)
    _earlier_failures: int | None = field(default=None, kw_only=True)
    _keys: Mapping[str, Key] = field(default_factory=dict, kw_only=True)
    _is_default_set: bool = field(default=False, kw_only=True)

    @property
    def best(self) -> str:
        """The name of the most probable model."""
        return self.table.index[0]

    @property
    def verdict(self) -> str:
        """What the comparison says, in plain words: a sentence or two on each line."""
        return "\n".join(line for lines in self._findings.values() for line in lines)

    @property
    def modification(self) -> pd.Series | None:
        """What the history's modification did, or None if it has none.

        The ``ratio`` of the failure rate after it to what that would have been, with its 90 %
        interval from ``lower`` to ``upper``, holds if it changed anything. ``p_helped`` and
        ``p_harmed`` allow that it may not have, and ``p_error`` is their Monte Carlo error.
        """
        return effect(average_of(self))

    @property
    def borrowed(self) -> float | None:
        """The weight that an earlier fleet has, from 0 to 1; None if none was given."""
        return None if self._earlier_failures is None else beforehand.borrowed(average_of(self))

    @functools.cached_property
    def _statements(self) -> list[beforehand.Statement]:
        return beforehand.statements(self.knowledge, average_of(self))

    @functools.cached_property
    def _findings(self) -> dict[str, list[str]]:
        average = average_of(self)
        found = findings(average)
        assumed = beforehand.in_words(self._statements, average, self._earlier_failures)
        found[beforehand.QUESTION] = list(assumed)
        if self.rejected:
            tested = ", ".join(f"{name} (p = {p:.3f})" for name, p in self.rejected.items())
            found[WHICH_MODEL].append(f"Left out, since they do not fit: {tested}.")
        return found

    def prior_sensitivity(
        self, factor: float = 2.0, *, progressbar: bool = True, workers: Workers = None
    ) -> pd.DataFrame:
        """Weigh the models again under narrower and wider priors, since Bayes factors need them.

        Every prior is stretched about its median: on the log scale for a positive parameter, on
        the logit scale for a bounded one. A model keeps its evidence if that leaves it under
        0.01 %, or under 2 % in the default set or among more than sixteen.

        Parameters
        ----------
        factor : float, default 2
            How many times narrower, and wider, the priors are made.
        progressbar : bool, default True
            Whether long work shows its progress.
        workers : int, str or distributed.Client, optional
            A number of processes, or a Dask client or address. By default long work uses all cores.

        Returns
        -------
        pandas.DataFrame
            By model, its probability under ``narrower`` priors, those ``as_given`` and ``wider``
            ones; and the Monte Carlo errors ``narrower_error`` and ``wider_error``.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> history = bm.example_history("aircon_24")
        >>> result = bm.compare(["poisson", "minimal"], history, random_seed=0, progressbar=False)
        >>> table = result.prior_sensitivity(progressbar=False)
        >>> table[["narrower", "as_given", "wider"]].idxmax().tolist()
        ['poisson', 'poisson', 'poisson']
        """
        require_positive("factor", factor)
        table = self.table
        rng = follow_up(self.seed)
        found = {"as_given": table["probability"]}
        # Among dozens of models, the many minor ones would take most of the time.
        least = MINOR if self._is_default_set or len(table) > _MANY else HOPELESS
        stretches = {"narrower": min(factor, 1 / factor), "wider": max(factor, 1 / factor)}
        for label, stretch in stretches.items():
            moved = table[["log_evidence", "standard_error"]].copy()
            ranked = table
            waiting = {name for name, fit in self.fits.items() if posterior_of(fit).chains}
            # A minor model that has kept its evidence may come to lead as others lose theirs.
            while names := [n for n in ranked.index[ranked["probability"] > least] if n in waiting]:
                tasks = [
                    (self.fits[n], tuple(moved.loc[n]), stretch, rng.spawn(1)[0]) for n in names
                ]
                seconds = [_PRIOR_DRAWS * seconds_a_draw(x.model, self.history) for x, *_ in tasks]
                options = progressbar, workers, seconds, list(map(str, names))
                moved.loc[names] = run_tasks(
                    stretched_evidence, tasks, "Varying the priors", *options
                )
                ranked = model_probabilities(moved.dropna(), table["prior_weight"])
                waiting -= set(names)
            found |= {label: ranked["probability"], f"{label}_error": ranked["probability_error"]}
        columns = ["narrower", "as_given", "wider", "narrower_error", "wider_error"]
        return pd.DataFrame(found).loc[table.index, columns]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the models, data, draws, table and seed to one netCDF file.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is whole. `load` opens it.

        Examples
        --------
        >>> import tempfile
        >>> import bayes_maint as bm
        >>> history = bm.example_history("aircon_24")
        >>> result = bm.compare(["poisson", "minimal"], history, random_seed=0, progressbar=False)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(f"{folder}/aircon.nc")
        ...     bm.load(f"{folder}/aircon.nc").best
        'poisson'
        """
        from bayes_maint._compat import groups_of

        history, events = storage.history_parts(self.history)
        groups = {storage.HISTORY: events}
        for index, fit in enumerate(self.fits.values()):
            groups |= {f"model_{index}/{name}": x for name, x in groups_of(fit.idata).items()}
        record = {
            "kind": "comparison",
            "history": history,
            "names": list(self.fits),
            "keys": [vars(key) for key in keys_of(self).values()],
            "is_default_set": self._is_default_set,
            "knowledge": self.knowledge and vars(self.knowledge),
            "earlier_failures": self._earlier_failures,
            "fits": [fit_record(fit) for fit in self.fits.values()],
            "table": self.table.to_dict(orient="list"),
            "warnings": [as_record(as_notice(x, "other")) for x in self.warnings],
            **{name: getattr(self, name) for name in ("failed", "rejected", "seed")},
        }
        storage.write(path, record, groups)

    def _parts(self) -> list[Any]:
        title = f"Comparison of {len(self.table)} models of {self.history!r}"
        return [title, self.table.round(3), *self.verdict.splitlines(), *self.warnings]


def restored_comparison(
    record: Mapping[str, Any], groups: Mapping[str, Any], history: History
) -> Comparison:
    """Invert `Comparison.save`."""
    fits = {
        name: restored_fit(record["fits"][index], groups, f"model_{index}/", history)
        for index, name in enumerate(record["names"])
    }
    table = pd.DataFrame(record["table"], pd.Index(list(fits), name="model"))
    if "keys" in record:
        keys = [Key(x["plain"], tuple(x["extensions"]), x["only"]) for x in record["keys"]]
    else:
        keys = list(map(migration.key_from_name, fits))
    return Comparison(
        table,
        fits,
        record["failed"],
        history,
        weighed(
            migration.notices_of_fitting(record["warnings"], [*fits, *record["failed"]]), table
        ),
        record["rejected"],
        record["seed"],
        knowledge=as_knowledge(record.get("knowledge")),
        _earlier_failures=record.get("earlier_failures"),
        _keys=dict(zip(fits, keys, strict=True)),
        _is_default_set=record.get("is_default_set", False),
    )


def keys_of(comparison: Comparison) -> dict[str, Key]:
    """Give each model's key, the most probable first."""
    return {name: comparison._keys.get(name, Key(name)) for name in comparison.fits}


def average_of(source: Fit | Comparison) -> Average:
    """Give a comparison's models with their probabilities, or a fit as the only one."""
    if isinstance(source, Comparison):
        table = source.table
        return Average(table["probability"], table["standard_error"], source.fits, keys_of(source))
    name = "the model"
    return Average(
        pd.Series({name: 1.0}), pd.Series({name: 0.0}), {name: source}, {name: Key(name)}
    )


def statements_of(comparison: Comparison) -> list[beforehand.Statement]:
    """Give what was known beforehand, each with its posterior."""
    return comparison._statements


def is_informed(comparison: Comparison) -> bool:
    """Tell whether the user's word or an earlier fleet can stand in for failures on record.

    That takes a statement on the MTBF, on wear and on every type of PM, of which none is
    contradicted; or an earlier fleet that is probably alike, and has enough failures itself.
    """
    known = comparison.knowledge
    history = comparison.history
    if (comparison.borrowed or 0) >= 0.5:
        return (comparison._earlier_failures or 0) + history.n_failures >= FEW_FAILURES
    if known is None or known.mtbf is None or known.wear is None:
        return False
    has_all_pms = restored_by(known, history.pm_types).keys() >= set(history.pm_types)
    return has_all_pms and not any(x.is_contradicted for x in statements_of(comparison))


def is_default_set(comparison: Comparison) -> bool:
    """Tell whether the models were the package's choice, and not the user's."""
    return comparison._is_default_set


def findings_of(comparison: Comparison) -> dict[str, list[str]]:
    """Give the verdict's sentences, by the question that they answer."""
    return comparison._findings


def weighed(notices: Iterable[Notice], table: pd.DataFrame) -> tuple[Notice, ...]:
    """Make minor each notice that concerns only improbable models, all of which were weighed."""
    probability = table["probability"].rename(str)
    found = []
    for notice in notices:
        if notice.subject and set(notice.subject) <= set(probability.index):
            share = float(probability[list(notice.subject)].sum())
            severity = Severity.MINOR if share < _SLIGHT else notice.severity
            figures = notice.figures | {"probability": share}
            notice = changed(notice, severity=severity, figures=figures)
        found.append(notice)
    return tuple(found)
