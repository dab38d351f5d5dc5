"""A fitted model: posterior draws, and what is known of their quality."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.deferred import Later, deferring
from bayes_maint.display import Displayable
from bayes_maint.errors import BayesMaintError
from bayes_maint.history.table import History
from bayes_maint.inference import exchange, external, latent, levels, storage
from bayes_maint.inference.loo import cross_validate
from bayes_maint.inference.migration import notices_of_fitting
from bayes_maint.inference.notation import in_notation
from bayes_maint.inference.posterior import Posterior
from bayes_maint.inference.summary import (
    ess_diagnostics,
    r_hat_diagnostics,
    summarise,
    tail_probabilities,
)
from bayes_maint.model.priors import Prior
from bayes_maint.notices import Notice, as_notice, as_record, emit
from bayes_maint.spec.repair_model import RepairModel, bind

_EXTERNAL = "external"


@deferring("idata")
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayable):
    """The posterior of one model for one history.

    Attributes
    ----------
    model : RepairModel
    history : History
    idata : arviz.InferenceData or xarray.DataTree
        The draws, in the container of the installed ArviZ.
    sampler : str
        ``"NUTS"``, ``"SMC"``, or ``"external"`` after `from_draws`.
    seed : int
        As ``random_seed`` it repeats the run; later work on the fit follows from it too.
    warnings : tuple of Notice
        The warnings that were given.
    """

    model: RepairModel
    history: History
    idata: Any
    sampler: str
    seed: int
    warnings: tuple[Notice, ...] = ()
    _saved_priors: Mapping[str, Prior] | None = None

    @classmethod
    def from_draws(cls, model: RepairModel, history: History, idata: Any) -> Fit:
        """Take the draws of a PyMC model of your own, for checks, forecasts and policies.

        Parameters
        ----------
        model : RepairModel
            The one whose `RepairModel.to_pymc` was called.
        history : History
            The one that it was called with.
        idata : arviz.InferenceData or xarray.DataTree
            Its posterior must have each free parameter: a scalar, or a value for each system. The
            draws of another history or model are refused. Where several submodels each have a
            history, those of this one are taken.

        Returns
        -------
        Fit
            It knows nothing of your hierarchy: its ``priors`` are those of `model`, and a new
            system is like one of the fleet's.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> history, model = bm.example_history("aircon_24"), bm.catalog["minimal"]
        >>> idata = bm.evidence(model, history, random_seed=0).fit.idata
        >>> bm.Fit.from_draws(model, history, idata).sampler
        'external'
        """
        model, chains = external.unpack(model, history, idata)
        bound = bind(model, history)
        summary = summarise(chains)
        remedy = "Sample for longer."
        statistics = {n: x for n, x in _statistics(idata).items() if x.dtype.kind in "fiub"}
        found = [
            *bound.assumptions(with_priors=False),
            *r_hat_diagnostics(summary, remedy),
            *ess_diagnostics(summary, remedy),
        ]
        if diverged := int(np.sum(statistics.get("diverging", 0))):
            text = f"{diverged:,} transitions diverged, so part of the posterior may be missed."
            found.append(
                Notice(
                    "divergences", f"{text} Raise target_accept, or reparameterise.", count=diverged
                )
            )
        emit(found)
        packed = exchange.pack(bound, {"posterior": chains, "sample_stats": statistics})
        return cls(model, history, packed, _EXTERNAL, 0, tuple(found))

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each free parameter, with the defaults filled in.

        Where the model has one for the MTBF, ``"mtbf"`` takes the place of the baseline's level.
        """
        bound = self._posterior.bound
        found = {name: prior.prior for name, prior in bound.priors.items()}
        if bound.mtbf_prior:
            del found[bound.process.level]
            found["mtbf"] = bound.mtbf_prior.prior
        return found

    def summary(self, interval: float = 0.9, *, notation: str | None = None) -> pd.DataFrame:
        """Tabulate the posterior.

        Parameters
        ----------
        interval : float, default 0.9
            The probability of the equal-tailed interval.
        notation : {"zhang_xie"}, optional
            Show Zhang and Xie's (w, tau) for the Weibull baseline, (u, v) for a Beta age factor
            and (e, c) for a Gamma hazard factor.

        Returns
        -------
        pandas.DataFrame
            By parameter: ``mean``, ``sd``, ``median``, the interval's ``lower`` and ``upper``
            ends, the mean's Monte Carlo error ``mcse_mean``, ``ess_bulk``, ``ess_tail``, ``r_hat``.
            One that has a value of its own at each level has a row for each. Steps and the
            offsets of pooled levels are left out, and ``idata`` has them; see also `levels`.

        References
        ----------
        Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and
        localization: an improved R-hat for assessing convergence of MCMC.

        Zhang and Xie. An ameliorated improvement factor model for imperfect maintenance and its
        goodness of fit.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> history = bm.example_history("aircon_24")
        >>> fit = bm.evidence(bm.catalog["minimal"], history, draws=1000, random_seed=0).fit
        >>> fit.summary().loc["shape", ["lower", "upper"]].between(0.5, 1.6).tolist()
        [True, True]
        """
        process = self._posterior.bound.process
        chains = {}
        for name, x in self._posterior.chains.items():
            if not (dims := process.parameters[name].dims):
                chains[name] = x
            elif name in process.poolings:
                (levels,) = dims.values()
                chains |= {f"{name}[{level}]": x[..., i] for i, level in enumerate(levels)}
        return summarise(in_notation(notation, process, chains), interval)

    def levels(self, interval: float = 0.9) -> pd.DataFrame:
        """Tabulate each level of each parameter that is `Varying`.

        Parameters
        ----------
        interval : float, default 0.9
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            By parameter and level: its ``column``; the ``count`` of its repairs, or of its failures
            if the parameter is no repair's; the value's ``mean``, ``mcse_mean``, ``sd``,
            ``median``, ``lower`` and ``upper``; and ``p_above``, the probability that it lies above
            the other levels' mean, with its error ``p_error``.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> model = bm.RepairModel(bm.Weibull(bm.Varying("system"), 1))
        >>> fit = bm.evidence(model, bm.example_history("proschan_14_segments"), random_seed=0).fit
        >>> len(fit.levels())
        14
        """
        return levels.level_table(self._posterior, tail_probabilities(interval))

    def contrasts(self, interval: float = 0.9) -> pd.DataFrame:
        """Tabulate the difference between each two levels of each parameter that is `Varying`.

        Parameters
        ----------
        interval : float, default 0.9
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            By parameter, level and the level ``against``: the figures of `levels` for the first
            less the second. ``p_above`` is the probability that the first is greater.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> model = bm.RepairModel(bm.Weibull(bm.Varying("system"), 1))
        >>> fit = bm.evidence(model, bm.example_history("proschan_14_segments"), random_seed=0).fit
        >>> fit.contrasts().index.names
        FrozenList(['parameter', 'level', 'against'])
        """
        return levels.contrast_table(self._posterior, tail_probabilities(interval))

    def repairs(self, interval: float = 0.9) -> pd.DataFrame:
        """Tabulate what each repair did, for a model with random factors or Brown-Proschan.

        Parameters
        ----------
        interval : float, default 0.9
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            A row for each ``factor`` of each repair that has follow-up, with its
            ``system``, ``time`` and ``kind``; the posterior ``mean``, its error ``mcse_mean``,
            ``sd``, ``lower`` and ``upper``; ``typical_mean`` and ``typical_sd``, of a repair that
            has not been seen; and ``informative``, False where the posterior is hardly different
            from that. The factor ``perfect`` is 1 for a perfect repair, so its mean is the chance.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> history = bm.example_history("aircon_24")
        >>> fit = bm.evidence(bm.catalog["brown_proschan"], history, draws=1000, random_seed=0).fit
        >>> fit.repairs()[["time", "factor"]].head(2)
           time   factor
        0  50.0  perfect
        1  94.0  perfect
        """
        return latent.repair_table(
            self._posterior.bound,
            self._posterior.draws,
            self._posterior.latents,
            tail_probabilities(interval),
        )

    def repair_spread(self, interval: float = 0.9) -> pd.DataFrame:
        """Tabulate how much repairs differ: the standard deviation of each random factor.

        Parameters
        ----------
        interval : float, default 0.9
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            By factor, the columns of `summary`; and ``informative``, False where the posterior is
            hardly different from the prior.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> history = bm.example_history("aircon_24")
        >>> model = bm.RepairModel(corrective=bm.Kijima1(bm.RandomBeta()))
        >>> fit = bm.evidence(model, history, draws=1000, random_seed=0).fit
        >>> fit.repair_spread()["informative"].tolist()  # 24 failures cannot tell.
        [False]
        """
        spreads, informative = latent.spreads(
            self._posterior.bound, self._posterior.chains, self._posterior.generator()
        )
        return summarise(spreads, interval).assign(informative=informative)

    def frailties(self, interval: float = 0.9) -> pd.DataFrame:
        """Tabulate each system's frailty: its failure rate against a typical system's.

        Parameters
        ----------
        interval : float, default 0.9
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            By system: ``mean``, ``mcse_mean``, ``sd``, ``lower``, ``upper``.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> history = bm.example_history("valve_seats")
        >>> model = bm.RepairModel(frailty=bm.Frailty())
        >>> fit = bm.evidence(model, history, draws=1000, random_seed=0).fit
        >>> worst = fit.frailties().nlargest(3, "mean")
        >>> (worst["mean"] > 1).tolist()
        [True, True, True]
        """
        return latent.frailty_table(
            self._posterior.bound, self._posterior.latents, tail_probabilities(interval)
        )

    def rate_ratios(self, interval: float = 0.9) -> pd.DataFrame:
        """Tabulate the factor by which each covariate multiplies the failure rate.

        Parameters
        ----------
        interval : float, default 0.9
            The probability of the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            By term, the columns of `summary`.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> model = bm.RepairModel(covariates=["load"])
        >>> truth, loads = {"scale": 10, "shape": 1, "coef_load": 0.7}, {"load": [0, 1] * 10}
        >>> history = bm.simulate(
        ...     model, systems=20, until=300, params=truth, covariates=loads, random_seed=0
        ... )
        >>> fit = bm.evidence(model, history, draws=1000, random_seed=0).fit
        >>> fit.rate_ratios()["median"].round().tolist()  # exp(0.7)
        [2.0]
        """
        terms = {t.meaning: t.parameter.name for t in self._posterior.bound.process.covariates}
        ratios = {
            m: np.exp(self._posterior.chains[n])
            for m, n in terms.items()
            if n in self._posterior.chains
        }
        return summarise(ratios, interval)

    def loo(self) -> Any:
        """Estimate the predictive accuracy by Pareto-smoothed leave-one-out cross-validation.

        One system is left out at a time if there are at least five; otherwise one time
        between failures.

        Returns
        -------
        arviz.ELPDData
            ``az.compare`` takes a dict of these.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> history = bm.example_history("aircon_24")
        >>> fit = bm.evidence(bm.catalog["minimal"], history, draws=1000, random_seed=0).fit
        >>> int(fit.loo().n_data_points)
        24
        """
        result, diagnostics = cross_validate(self._posterior)
        emit(diagnostics)
        return result

    def to_arviz(self, *, random_seed: int | np.random.Generator | None = None) -> Any:
        """Give all that ArviZ's LOO, comparisons, and predictive and PIT plots need.

        The observed variable is ``gap``: the time to each failure from the one before, or to the
        end of observation. Each prediction is given the system's recorded past, and is censored as
        the data are. Censored gaps are moved by a billionth, so that their ties rank at random.
        For counts by period it is ``failure_count``. Latents are integrated out throughout.

        Parameters
        ----------
        random_seed : int or numpy.random.Generator, optional
            By default the fit's own seed.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            With ``posterior``, ``prior``, ``log_likelihood``, ``posterior_predictive`` and
            ``observed_data``. The draws are thinned to twenty million cells on a long history.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> history = bm.example_history("aircon_24")
        >>> fit = bm.evidence(bm.catalog["minimal"], history, draws=1000, random_seed=0).fit
        >>> fit.to_arviz().log_likelihood["gap"].dims
        ('chain', 'draw', 'spell')
        """
        rng = self._posterior.generator(random_seed)
        has_prior = self.sampler != _EXTERNAL
        return exchange.with_predictions(self._posterior, _statistics(self.idata), has_prior, rng)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, data, draws and seed to one netCDF file, which ArviZ can open too.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is whole. `load` opens it.

        Examples
        --------
        >>> import tempfile
        >>> import bayes_maint as bm
        >>> history = bm.example_history("aircon_24")
        >>> fit = bm.evidence(bm.catalog["minimal"], history, draws=1000, random_seed=0).fit
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/aircon.nc")
        """
        from bayes_maint._compat import groups_of

        history, events = storage.history_parts(self.history)
        groups = groups_of(self.idata)
        groups[storage.HISTORY] = events.merge(groups.get(storage.HISTORY, {}))
        storage.write(path, {"kind": "fit", "history": history, "fit": fit_record(self)}, groups)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: vars(self)[field.name] for field in fields(self)}

    @cached_property
    def _posterior(self) -> Posterior:
        bound = bind(self.model, self.history, self._saved_priors)
        if isinstance(unbuilt := vars(self)["idata"], Later):
            return Posterior(bound, unbuilt.parts, self.seed)
        found = getattr(getattr(self.idata, "posterior", None), "data_vars", {})
        return Posterior(bound, {name: x.to_numpy() for name, x in found.items()}, self.seed)

    def _parts(self) -> list[Any]:
        title = f"{self.sampler} fit of {self.model!r}"
        return [title, f"to {self.history!r}", self.summary(), *self.warnings]


def of_chains(chains: Mapping[str, np.ndarray]) -> Later:
    """Stand for the ``idata`` of a fit with these draws, by chain and draw."""
    return Later(_packed, chains)


def amended(fit: Fit, **changes: Any) -> Fit:
    """Do as ``dataclasses.replace``, which would build the ``idata``."""
    return Fit(**fit.__getstate__() | changes)


def _packed(fit: Fit, chains: Mapping[str, np.ndarray]) -> Any:
    return exchange.pack(fit._posterior.bound, {"posterior": chains})


def _statistics(idata: Any) -> dict[str, np.ndarray]:
    found = getattr(getattr(idata, "sample_stats", None), "data_vars", {})
    return {name: x.to_numpy() for name, x in found.items() if x.dims == ("chain", "draw")}


def posterior_of(fit: Any) -> Posterior:
    """Give a fit's posterior, and refuse anything but a fit."""
    if not isinstance(fit, Fit):
        raise BayesMaintError(
            f"Expected a Fit, not {type(fit).__name__}. Get one from bm.fit, or take "
            "comparison.fits[comparison.best]."
        )
    return fit._posterior


def fit_record(fit: Fit) -> dict[str, Any]:
    """Give all that a saved file holds of a fit, beside its groups of draws."""
    from bayes_maint._compat import groups_of

    # Defaults may change between releases, so the priors that were used are kept.
    return {
        "spec": fit.model.to_dict(),
        "priors": {name: prior.to_dict() for name, prior in fit.priors.items()},
        "groups": list(groups_of(fit.idata)),
        "sampler": fit.sampler,
        "seed": fit.seed,
        "warnings": [as_record(as_notice(x, "other")) for x in fit.warnings],
    }


def restored_fit(
    record: Mapping[str, Any], groups: Mapping[str, Any], prefix: str, history: History
) -> Fit:
    """Invert `fit_record`."""
    from bayes_maint._compat import from_groups

    return Fit(
        RepairModel.from_dict(record["spec"]),
        history,
        from_groups({name: groups[prefix + name] for name in record["groups"]}),
        record["sampler"],
        record["seed"],
        notices_of_fitting(record["warnings"]),
        {name: Prior(**prior) for name, prior in record["priors"].items()},
    )
