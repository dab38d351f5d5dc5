"""Model probabilities."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.codes import Severity
from bayes_maint.display import Displayable
from bayes_maint.errors import (
    BayesMaintError,
    FitError,
    follow_up,
    is_number,
    require_positive,
    settled_seed,
)
from bayes_maint.history.table import History
from bayes_maint.inference import migration, storage
from bayes_maint.inference.estimate import DRAWS
from bayes_maint.inference.evidence import require_draws
from bayes_maint.inference.result import Fit, amended, fit_record, posterior_of, restored_fit
from bayes_maint.notices import Notice, about, as_notice, as_record, changed, emit
from bayes_maint.parallel import Workers, run_tasks
from bayes_maint.selection.candidates import Candidates, seconds_a_draw
from bayes_maint.selection.effort import HOPELESS, LEADING, MINOR, Effort
from bayes_maint.selection.probabilities import loo_columns, model_probabilities
from bayes_maint.selection.search import explore
from bayes_maint.selection.sensitivity import stretched_evidence
from bayes_maint.selection.verdict import WHICH_MODEL, findings
from bayes_maint.spec.keys import Key
from bayes_maint.spec.repair_model import RepairModel, require_history

_PRIOR_DRAWS = 700  # A run under other priors costs about as much as an evidence of so many.
_MANY = 16  # Only the default set has more models.
_SLIGHT = 0.05  # Models with less probability than a tail of the interval hardly move an answer.
_MOST_NAMED = 6  # Of the models that one warning concerns; the default set may have fifty.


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
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    failed: dict[str, str]
    history: History
    warnings: tuple[Notice, ...]
    rejected: dict[str, float]
    seed: int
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

    @functools.cached_property
    def _findings(self) -> dict[str, list[str]]:
        found = findings(self.table, self.fits, keys_of(self))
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
        0.01 %, or under 2 % among more than sixteen.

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
        table, rng = self.table, follow_up(self.seed)
        found = {"as_given": table["probability"]}
        # Among dozens of models, the many minor ones would take most of the time.
        least = MINOR if len(table) > _MANY else HOPELESS
        stretches = {"narrower": min(factor, 1 / factor), "wider": max(factor, 1 / factor)}
        for label, stretch in stretches.items():
            moved, weighed = table[["log_evidence", "standard_error"]].copy(), table
            waiting = {name for name, fit in self.fits.items() if posterior_of(fit).chains}
            # A minor model that has kept its evidence may come to lead as others lose theirs.
            while names := [
                n for n in weighed.index[weighed["probability"] > least] if n in waiting
            ]:
                tasks = [
                    (self.fits[n], tuple(moved.loc[n]), stretch, rng.spawn(1)[0]) for n in names
                ]
                seconds = [_PRIOR_DRAWS * seconds_a_draw(x.model, self.history) for x, *_ in tasks]
                options = progressbar, workers, seconds, list(map(str, names))
                moved.loc[names] = run_tasks(
                    stretched_evidence, tasks, "Varying the priors", *options
                )
                weighed = model_probabilities(moved.dropna(), table["prior_weight"])
                waiting -= set(names)
            found |= {label: weighed["probability"], f"{label}_error": weighed["probability_error"]}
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
        _weighed(
            migration.notices_of_fitting(record["warnings"], [*fits, *record["failed"]]), table
        ),
        record["rejected"],
        record["seed"],
        _keys=dict(zip(fits, keys, strict=True)),
        _is_default_set=record.get("is_default_set", False),
    )


def keys_of(comparison: Comparison) -> dict[str, Key]:
    """Give each model's key, the most probable first."""
    return {name: comparison._keys.get(name, Key(name)) for name in comparison.fits}


def is_default_set(comparison: Comparison) -> bool:
    """Tell whether the models were the package's choice, and not the user's."""
    return comparison._is_default_set


def findings_of(comparison: Comparison) -> dict[str, list[str]]:
    """Give the verdict's sentences, by the question that they answer."""
    return comparison._findings


def compare(
    models: Mapping[str, RepairModel] | Iterable[str] | History | None = None,
    history: History | None = None,
    *,
    prior_weights: Mapping[str, float] | None = None,
    covariates: Sequence[str] | None = None,
    frailty: bool | None = None,
    drift: bool | None = None,
    repeats: bool | None = None,
    exposure: str | None = None,
    varying: Mapping[str, str] | None = None,
    screen: float | None = None,
    draws: int = DRAWS,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    workers: Workers = None,
) -> Comparison:
    """Weigh models by their evidence, as in Liu, Huang and Zhang (2012), eq. 12.

    Parameters
    ----------
    models : mapping of str to RepairModel, or names in the catalogue, optional
        By default a set that suits the history; ``compare(history)`` asks for that too.
    history : History
        The failures and PMs, from `read_history`.
    prior_weights : mapping of str to float, optional
        A weight for every model, which it shares with its twins unless some of those are named;
        they need not sum to 1. By default named models are equal, and the default set is weighed
        by its answers to each question, as the manual says.
    covariates : list of str, optional
        Columns of ``history.covariates`` to add to every model. Left out, the default set tries
        the usable ones in twins called ``<name>+covariates``, and in a dated log of two years or
        more the season, as ``<name>+season``; ``[]`` says not to.
    frailty, drift : bool, optional
        Whether to try each model with a `Frailty` or a `Drift` too, in twins called
        ``<name>+frailty`` and ``<name>+drift``. Left out, only the default set does.
    repeats : bool, optional
        The same for `Repeats`, in twins called ``<name>+repeats``. Unless this is False, the
        default set also tries failures that come soon after a PM, as ``<name>+after_pm``.
    exposure : str, optional
        A column to which every model's intensity is in proportion.
    varying : mapping of str to str, optional
        Parameters, each with a column, as in ``{"cm_age_factor": "crew"}``. A model that has any
        shares its prior weight with a twin, ``<name>+varying``, in which they are `Varying`.
    screen : float, optional
        A level, such as 0.05: models that `bootstrap_gof` rejects at it are left out before the
        rest are weighed, as in the paper. If it rejects all, all are kept, with a warning.
    draws : int, default 4000
        The number of posterior draws for each model; see `evidence`. A model that a pilot run puts
        under 0.01 % (in the default set, under 30 %) gets fewer, down to 400, and a larger error;
        the most improbable keep the figures of that run.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    progressbar : bool, default True
        Whether long work shows its progress.
    workers : int, str or distributed.Client, optional
        A number of processes, or a Dask client or address. By default long work uses all cores.
        The result is the same for any.

    Returns
    -------
    Comparison

    Raises
    ------
    FitError
        If no model at all can be fitted. Any that fail among others are listed in ``failed``.

    References
    ----------
    Liu, Huang and Zhang (2012). A data-driven approach to selecting imperfect maintenance models.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> bm.compare(["poisson", "minimal"], history, random_seed=0, progressbar=False).best
    'poisson'
    """
    if isinstance(models, History):
        models, history = None, models
    history = require_history(history)
    require_draws(draws)
    if screen is not None and not (is_number(screen) and 0 < screen < 1):
        raise BayesMaintError(f"screen must be a level between 0 and 1, not {screen!r}.")
    asked = {"frailty": frailty, "drift": drift, "repeats": repeats}
    candidates = Candidates.of(models, history, prior_weights, covariates, asked, exposure, varying)
    effort = Effort(
        history, candidates, settled_seed(random_seed), draws, screen, progressbar, workers
    )
    comparison, found = weigh(effort, LEADING if models is None else HOPELESS)
    emit(found)
    return comparison


def weigh(effort: Effort, full_from: float, loo: bool = True) -> tuple[Comparison, list[Notice]]:
    """Make a comparison, with less work on models below a probability; give its warnings."""
    history, weights, screen = effort.history, effort.candidates.weights, effort.screen
    outcomes = effort.assess(explore(effort.candidates, effort.pilots), full_from)
    results, failed, found, p_values = {}, {}, {}, {}
    for name, (result, p_values[name], found[name]) in outcomes.items():
        if isinstance(result, str):
            failed[name] = result
        else:
            results[name] = result
    if not any(weights[name] for name in results):
        reasons = "\n".join(f"{name}: {reason}" for name, reason in failed.items())
        raise FitError(f"No model could be fitted.\n{reasons}")

    rejected = {name: p for name, p in p_values.items() if p <= (screen or 0)}
    general: list[Notice] = list(effort.candidates.omissions)
    if not any(weights[name] for name in results.keys() - rejected):
        rejected = {}
        general.append(
            Notice(
                "all_rejected",
                "Every model is rejected, so all are kept: the probabilities say only which is "
                "least wrong. See check_fit for the kind of misfit.",
            )
        )
    evidences = {
        n: (r.log_evidence, r.standard_error) for n, r in results.items() if n not in rejected
    }
    table = model_probabilities(
        pd.DataFrame(evidences, ["log_evidence", "standard_error"]).T, weights
    )
    # A fit that comes back from a worker brings its own copy of the history.
    fits = {name: amended(results[name].fit, history=history) for name in table.index}
    table = table.join(loo_columns(fits)) if loo else table
    if screen is not None:
        table["gof_p_value"] = pd.Series(p_values)
    warnings = _weighed([*_gather(found), *general], table)
    keys = {name: effort.candidates.models[name].key for name in fits}
    fields = table, fits, failed, history, warnings, rejected, effort.seed
    is_default = effort.candidates.is_default_set
    return Comparison(*fields, _keys=keys, _is_default_set=is_default), list(warnings)


def _gather(found: Mapping[str, list[Notice]]) -> list[Notice]:
    """Give each distinct warning once, after the names of the models that it concerns."""
    concerned: dict[Notice, dict[str, None]] = {}
    for name, own in found.items():
        for notice in own:
            concerned.setdefault(notice, {})[str(name)] = None
    return [about(notice, names, _listed(list(names))) for notice, names in concerned.items()]


def _weighed(notices: Iterable[Notice], table: pd.DataFrame) -> tuple[Notice, ...]:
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


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
