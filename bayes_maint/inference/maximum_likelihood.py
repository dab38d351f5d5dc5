"""Maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from bayes_maint.display import Displayable
from bayes_maint.errors import FitError, generator
from bayes_maint.history.table import History
from bayes_maint.inference.newton import derivatives, newton_ascent
from bayes_maint.inference.search import SearchSpace, profile
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.likelihood.level import Level, level_has_closed_form
from bayes_maint.model.layout import Draws
from bayes_maint.notices import Notice, emit
from bayes_maint.spec.repair_model import RepairModel, bind

_LARGE = 5000  # From so many rows on, each evaluation is dear, and the surface has few modes.
_STARTS, _STARTS_IF_LARGE = 24, 8  # A mode that draws a sixth of the starts is missed once in 80.
_POINTS_A_START = 40  # One batch of these costs less than the ascent that it shortens.
_TOLERANCE = 1e-8  # Of the log-likelihood: estimates then have four digits of their own sd.
_TOLERANCE_A_ROW = 1e-10  # If large: rounding errors in the Hessian would hide a smaller gain.
_FAR = 5.0  # In prior sds; an estimate out there that the data do not pin down is running away.
_FLAT = 1e-4  # A curvature below this is an sd of a hundred prior sds, and rounding error.


@dataclass(frozen=True, repr=False)
class MLE(Displayable):
    """The maximum of the likelihood.

    Attributes
    ----------
    params : dict of str to float
        The estimate of each free parameter.
    standard_errors : dict of str to float
        From the observed information; NaN where there is none, as on a bound.
    log_likelihood : float
        Its value at the estimate.
    aic, bic : float
        BIC takes the number of failures as the sample size.
    on_bound : tuple of str
        The parameters whose estimate lies on a bound or runs away.
    warnings : tuple of Notice
        The warnings that were given.
    """

    params: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    aic: float
    bic: float
    on_bound: tuple[str, ...]
    warnings: tuple[Notice, ...]

    def summary(self) -> pd.DataFrame:
        """Tabulate the estimates.

        Returns
        -------
        pandas.DataFrame
            By parameter: ``estimate`` and ``standard_error``.

        Examples
        --------
        >>> import bayes_maint as bm
        >>> history = bm.example_history("aircon_24")
        >>> bm.mle(bm.catalog["minimal"], history).summary().round(1)
               estimate  standard_error
        scale      82.9            51.8
        shape       1.1             0.2
        """
        return pd.DataFrame({"estimate": self.params, "standard_error": self.standard_errors})

    def _parts(self) -> list[object]:
        scores = f"log L {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return [f"Maximum likelihood: {scores}", self.summary(), *self.warnings]


def mle(
    model: RepairModel, history: History, *, random_seed: int | np.random.Generator | None = 0
) -> MLE:
    """Maximise the likelihood, from many starting points.

    The search covers the support of each parameter's prior and ignores its density.

    Parameters
    ----------
    model : RepairModel
        The model to fit.
    history : History
        The failures and PMs, from `read_history`.
    random_seed : int or numpy.random.Generator, default 0
        Places the starting points.

    Returns
    -------
    MLE

    Warns
    -----
    InferenceWarning
        If an estimate lies on a bound, runs away, or is not determined by the data.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> history = bm.example_history("aircon_24")
    >>> round(bm.mle(bm.catalog["minimal"], history).params["shape"], 2)
    1.09
    """
    result, found = maximise(bind(model, history), generator(random_seed))
    emit(found)
    return result


def maximise(bound: BoundModel, rng: np.random.Generator) -> tuple[MLE, list]:
    """Find the maximum, and the warnings that go with it."""
    failures = bound.history.n_failures
    if not failures:
        raise FitError("With no failures the likelihood has no maximum. Use fit, which has priors.")
    if not bound.is_exact:
        raise FitError(
            "With random factors the likelihood is known only by Monte Carlo, and its maximum is "
            "unstable unless there are very many systems. Use fit or evidence."
        )
    if bound.process.hierarchical:
        raise FitError(
            "Varying levels, and the steps of a drift or a spline, are random effects, with no "
            "maximum. Use fit or evidence."
        )
    surface = _Surface(bound)
    x = surface.maximum(rng)
    log_likelihoods, draws = surface.evaluate(x[None])
    log_likelihood = float(log_likelihoods[0])
    params = {name: float(draws.free[name][0]) for name in bound.process.free}
    errors, stuck, diagnostics = _diagnose(bound, params, log_likelihood)
    found = [*bound.assumptions(with_priors=False), *diagnostics]
    aic, bic = (penalty * len(params) - 2 * log_likelihood for penalty in (2, math.log(failures)))
    return MLE(params, errors, log_likelihood, aic, bic, stuck, tuple(found)), found


class _Surface:
    """The log-likelihood, with the level at its best value for the other parameters."""

    def __init__(self, bound: BoundModel) -> None:
        self._bound = bound
        rows = bound.conditional.width
        self._is_large = rows >= _LARGE
        self._tolerance = _TOLERANCE_A_ROW * rows if self._is_large else _TOLERANCE
        self._level = bound.process.level if level_has_closed_form(bound) else ""
        self.space = SearchSpace(bound, [n for n in bound.process.free if n != self._level])

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, Draws]:
        bound = self._bound
        draws = self.space.draws(x)
        if not self._level:
            return bound.conditional.log_likelihood(draws), draws
        support = self._bound.priors[self._level].support
        log_likelihoods, level = profile(Level.at(bound, bound.recurrence, draws), support)
        return log_likelihoods, bound.process.draws({**draws.free, self._level: level}, draws.count)

    def log_likelihoods(self, x: np.ndarray, _: object = None) -> np.ndarray:
        return self.evaluate(x.reshape(-1, x.shape[-1]))[0].reshape(x.shape[:-1])

    def maximum(self, rng: np.random.Generator) -> np.ndarray:
        size = len(self.space.names)
        x = np.zeros(0)
        log_likelihood = self.evaluate(np.zeros((1, size)))[0][0]
        if size:
            count = _STARTS_IF_LARGE if self._is_large else _STARTS
            # The best of each group, not the best of all, so that the starts stay apart.
            groups = self.space.scatter(count * _POINTS_A_START, rng).reshape(count, -1, size)
            starts = groups[np.arange(count), self.log_likelihoods(groups).argmax(axis=1)]
            ends, log_likelihoods = newton_ascent(
                self.log_likelihoods, starts, self.space.box, self._tolerance
            )
            x = ends[log_likelihoods.argmax()]
            log_likelihood = log_likelihoods.max()
        if not math.isfinite(log_likelihood):
            raise FitError(NO_LIKELIHOOD)
        return self._onto_bounds(self._without_derivatives(x)) if size else x

    def _without_derivatives(self, x: np.ndarray) -> np.ndarray:
        """Go on without derivatives where a negative intensity may have stopped Newton's method."""
        if not self._bound.process.reduces_intensity:
            return x
        for _ in range(3):
            x = scipy.optimize.minimize(
                lambda point: -self.log_likelihoods(point),
                x,
                method="Nelder-Mead",
                bounds=self.space.box.T,
                options={"fatol": self._tolerance, "xatol": 1e-7},
            ).x
        return x

    def _onto_bounds(self, x: np.ndarray) -> np.ndarray:
        """Move each parameter to a bound that it only creeps towards, unless it has no bearing."""
        for i, support in enumerate(self.space.supports):
            trials = np.tile(x, (3, 1))
            trials[1:, i] = -np.inf, np.inf
            here, *at_bounds = self.log_likelihoods(trials)
            as_good = [
                math.isfinite(edge) and there >= here - 10 * self._tolerance
                for edge, there in zip((support.lower, support.upper), at_bounds, strict=True)
            ]
            if as_good.count(True) == 1:
                x = trials[1 + as_good.index(True)]
            elif all(as_good):
                trials[0, i] = 0.0
                x = (
                    trials[0]
                    if self.log_likelihoods(trials[0]) >= here - 10 * self._tolerance
                    else x
                )
        return x


NO_LIKELIHOOD = (
    "The history is impossible at every parameter value that was tried: the intensity overflows "
    "or falls below 0. Check the fixed values and the priors against the history's time unit."
)


@np.errstate(all="ignore")
def _diagnose(
    bound: BoundModel, params: dict[str, float], log_likelihood: float
) -> tuple[dict[str, float], tuple[str, ...], list[Notice]]:
    """Give the standard errors, the parameters on a bound or running away, and warnings."""
    supports = {name: bound.priors[name].support for name in params}
    bounded = [
        name
        for name, support in supports.items()
        if np.isclose(params[name], [support.lower, support.upper], rtol=1e-10, atol=0).any()
    ]
    space = SearchSpace(bound, [name for name in params if name not in bounded])
    x = space.coordinates(params)

    def log_likelihoods(points: np.ndarray, _: object) -> np.ndarray:
        draws = space.draws(points[:, 0]).holding({n: np.float64(params[n]) for n in bounded})
        return bound.conditional.log_likelihood(draws)[:, None]

    spread = np.zeros(0)
    if len(x):
        # The mean of a forward and a backward difference is a central one.
        sides = (
            derivatives(log_likelihoods, x[None], np.array(log_likelihood), x, s)[1][0]
            for s in (1e-4, -1e-4)
        )
        spread = _spread(-np.add(*sides) / 2)
    errors = dict(zip(space.names, map(float, spread * space.slopes(x)), strict=True))
    vague = ~(spread < 1.0)
    at_limit = np.isclose(x, space.box, rtol=1e-3).any(axis=0)
    running = [
        n for i, n in enumerate(space.names) if at_limit[i] or (vague[i] and abs(x[i]) > _FAR)
    ]
    errors = {n: math.nan if n in running else errors.get(n, math.nan) for n in params}
    flat = [n for n in space.names if math.isnan(errors[n]) and n not in running]
    diagnostics = list(_diagnostics(params, bounded, running, flat))
    return errors, (*bounded, *running), diagnostics


def _spread(information: np.ndarray) -> np.ndarray:
    """Give standard deviations; NaN for coordinates that take part in a flat direction."""
    if not np.isfinite(information).all():
        return np.full(len(information), np.nan)
    curvature, basis = np.linalg.eigh(information)
    flat = curvature < max(_FLAT, 1e-9 * curvature.max())
    variance = (basis[:, ~flat] ** 2 / curvature[~flat]).sum(axis=1)
    return np.where((basis[:, flat] ** 2).sum(axis=1) > 1e-4, np.nan, np.sqrt(variance))


def _diagnostics(
    params: dict[str, float], bounded: list[str], running: list[str], flat: list[str]
) -> Iterator[Notice]:
    for name in bounded:
        yield Notice(
            "no_maximum",
            f"The estimate of {name} lies on its bound, {params[name]:g}. It has no standard error "
            "there, and the others' take it as known. Use fit for the range that the data allow.",
            parameters=[name],
        )
    for name in running:
        yield Notice(
            "no_maximum",
            f"The estimate of {name} runs away (the search stopped at {params[name]:.4g}), so the "
            "likelihood may have no maximum. Fix or bound it, or use fit.",
            parameters=[name],
        )
    if flat and not running:
        yield Notice(
            "no_maximum",
            f"No standard error for {', '.join(flat)}: the likelihood is flat or ends abruptly at "
            "the estimate, which may be one of many. Fix a parameter, or use fit.",
            parameters=list(flat),
        )
