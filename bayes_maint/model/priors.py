"""A prior: a PyMC distribution held by name and arguments, so that it can be written to a spec."""

from __future__ import annotations

import functools
import inspect
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayes_maint.errors import ModelError, is_number, suggest
from bayes_maint.model.closed_forms import closed_form
from bayes_maint.model.ranges import arguments_for

_BOUNDS = ("lower", "upper")
_IMPROPER = ("Flat", "HalfFlat")


class Prior:
    """A continuous PyMC distribution, given by its name and arguments.

    Parameters
    ----------
    dist : str
        The distribution's name in PyMC, such as ``"LogNormal"``.
    **arguments : float
        Its arguments, as PyMC names them. ``lower`` and ``upper`` truncate a distribution that
        has no such arguments of its own.

    Notes
    -----
    Wherever a prior is expected, ``pm.Gamma.dist(alpha=2, beta=1)`` and
    ``{"dist": "Gamma", "alpha": 2, "beta": 1}`` stand for ``Prior("Gamma", alpha=2, beta=1)``.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.Weibull(shape=bm.Prior("LogNormal", mu=0.7, sigma=0.3)).shape
    LogNormal(mu=0.7, sigma=0.3)
    """

    def __init__(self, dist: str, **arguments: Any) -> None:
        self._name = dist
        self._arguments = {key: _plain(dist, key, value) for key, value in arguments.items()}
        _validate(self)

    @classmethod
    def between(
        cls, lower: float, upper: float, *, probability: float = 0.9, dist: str = "LogNormal"
    ) -> Prior:
        """Make the prior under which a parameter probably lies in a range.

        Parameters
        ----------
        lower, upper : float
            The range. The rest of the probability lies equally on both sides of it or, if a Beta's
            range ends at 0 or 1, all on the other side.
        probability : float, default 0.9
            That the parameter lies in the range.
        dist : {"LogNormal", "Normal", "Beta"}, default "LogNormal"
            For a positive parameter, for any number, or for a share.

        Returns
        -------
        Prior

        Examples
        --------
        >>> import bayes_maint as bm
        >>> bm.Prior.between(200, 2000)
        LogNormal(mu=6.45, sigma=0.6999)
        """
        return Prior(dist, **arguments_for(dist, lower, upper, probability))

    def to_dict(self) -> dict[str, Any]:
        """Write the prior as it stands in a spec.

        Returns
        -------
        dict

        Examples
        --------
        >>> import bayes_maint as bm
        >>> bm.Prior("Gamma", alpha=2, beta=1).to_dict()
        {'dist': 'Gamma', 'alpha': 2.0, 'beta': 1.0}
        """
        listed = {k: list(v) if isinstance(v, tuple) else v for k, v in self._arguments.items()}
        return {"dist": self._name, **listed}

    @property
    def _is_proper(self) -> bool:
        return self._name not in _IMPROPER

    @property
    def _is_cut(self) -> bool:
        return any(bound in self._arguments for bound in _BOUNDS)

    def _variable(self, size: Any = None) -> Any:
        """Make a new, unregistered PyMC variable."""
        from bayes_maint._compat import pm

        family = _families()[self._name]
        own = _argument_names(family)
        # Whole numbers would become int8, and their logarithms float16.
        given = {
            k: x if hasattr(x, "type") else np.asarray(x, float) for k, x in self._arguments.items()
        }
        bounds = {key: given.pop(key) for key in _BOUNDS if key in given and key not in own}
        if bounds:
            return pm.Truncated.dist(family.dist(**given), **bounds, size=size)
        return family.dist(**given, size=size)

    def _split(self) -> tuple[Prior, list[np.ndarray]]:
        """Part the prior's form from its numbers, so that what is compiled for one serves all."""
        numbers = list(self._arguments.values())
        if not numbers or not all(isinstance(x, float) and math.isfinite(x) for x in numbers):
            return self, []
        return _form(self._name, tuple(self._arguments)), [np.array(x) for x in numbers]

    @property
    def _symbols(self) -> list[Any]:
        return [x for x in self._arguments.values() if hasattr(x, "type")]

    def _key(self) -> Any:
        return self._name, frozenset(self._arguments.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        shown = (
            f"{key}={value:.4g}" if isinstance(value, float) else f"{key}=[...]"
            for key, value in self._arguments.items()
        )
        return f"{self._name}({', '.join(shown)})"


class _Composed(Prior):
    """A PyMC variable that no name and numbers describe, such as a mixture."""

    def __init__(self, variable: Any) -> None:
        self._name = type(variable.owner.op).__name__.removesuffix("RV")
        self._arguments = {}
        self._template = variable
        _validate(self)

    def to_dict(self) -> dict[str, Any]:
        raise ModelError(
            f"The prior {self!r} cannot be written as a name and numbers. Use a plain or truncated "
            "distribution, or Interpolated, in a model that is to be saved."
        )

    def _variable(self, size: Any = None) -> Any:
        from pymc.distributions.shape_utils import change_dist_size

        return change_dist_size(self._template, () if size is None else size)

    def _key(self) -> Any:
        return self._template

    def __repr__(self) -> str:
        return f"{self._name}(...)"


def as_prior(given: Any) -> Prior:
    """Take a prior in any of its three forms."""
    if isinstance(given, Prior):
        return given
    if isinstance(given, Mapping):
        if "dist" not in given:
            raise ModelError(
                'a prior needs the key "dist", as in { dist = "LogNormal", mu = 0, sigma = 1 }.'
            )
        return Prior(**{str(key): value for key, value in given.items()})
    if getattr(given, "owner", None) is None:
        raise ModelError(f"{given!r} is neither a number nor a prior. Give one of the two.")
    return _from_variable(given)


def evaluator(inputs: list[Any], outputs: Any) -> Any:
    """Turn a small graph into a function without compiling it."""
    from bayes_maint._compat import pm

    return pm.compile(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")


@functools.cache
def _form(name: str, keys: tuple[str, ...]) -> Prior:
    import pytensor.tensor as pt

    form = object.__new__(Prior)
    form._name = name
    form._arguments = {key: pt.dscalar() for key in keys}
    return form


@functools.lru_cache(maxsize=128)
def _checker(form: Prior) -> Any:
    """Compile a typical point and the log density there, which fail for bad arguments."""
    import pytensor

    from bayes_maint._compat import pm

    variable = form._variable()
    point = pm.distributions.distribution.support_point(variable)
    outputs = [point, pm.logp(variable, point)]
    return pytensor.function(form._symbols, outputs, mode="FAST_COMPILE", on_unused_input="ignore")


@functools.cache
def _families() -> dict[str, Any]:
    from bayes_maint._compat import pm

    return {name: getattr(pm, name) for name in pm.distributions.continuous.__all__}


def _argument_names(family: Any) -> list[str]:
    parameters = inspect.signature(family.dist).parameters.values()
    return [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def _plain(dist: str, key: str, value: Any) -> float | tuple[float, ...]:
    if is_number(value):
        return float(value)
    if dist == "Interpolated" and np.ndim(value) == 1 and all(map(is_number, value)):
        return tuple(map(float, value))
    raise ModelError(f"the argument {key} of {dist} must be a number, not {value!r}.")


@functools.lru_cache(maxsize=512)
def _validate(prior: Prior) -> None:
    if closed_form(prior._name, prior._arguments):
        return
    if not isinstance(prior, _Composed):
        if not isinstance(prior._name, str) or prior._name not in _families():
            raise ModelError(
                f"{prior._name!r} is not a continuous PyMC distribution. "
                + suggest(prior._name, _families())
            )
        own = _argument_names(_families()[prior._name])
        for key in prior._arguments.keys() - {*own, *_BOUNDS}:
            raise ModelError(f"{prior._name} has no argument {key!r}. {suggest(key, own)}")
    try:
        form, numbers = prior._split()
        with np.errstate(all="ignore"):
            point, density = _checker(form)(*numbers)
        fault = "" if math.isfinite(point) and not math.isnan(density) else "no finite density"
    except Exception as error:  # PyMC raises half a dozen types for bad arguments.
        fault = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
    if fault:
        raise ModelError(f"PyMC rejects the prior {prior!r}: {fault}. Check its arguments.")


def _evaluate(outputs: Any) -> Any:
    import pytensor

    return pytensor.function([], outputs, mode="FAST_COMPILE")()


def _from_variable(variable: Any) -> Prior:
    from pytensor.graph.traversal import ancestors

    if any(node.name and node.owner for node in ancestors([variable])):
        raise ModelError(
            "a prior cannot be, or depend on, a variable of a PyMC model. Make it with .dist(), "
            "as in pm.Gamma.dist(alpha=2, beta=1)."
        )
    if not hasattr(variable.owner.op, "dist_params"):
        raise ModelError("a prior must be a distribution, not an expression. Try pm.CustomDist.")
    if variable.ndim or not variable.dtype.startswith("float"):
        raise ModelError("a prior must be a continuous distribution of a single number.")
    wanted = _signature(variable)[2]
    for name, arguments in _spellings(variable):
        try:
            prior = Prior(name, **arguments)
        except ModelError:
            continue
        found = _signature(prior._variable())[2]
        if len(found) == len(wanted) and np.allclose(found, wanted, rtol=1e-12, atol=0):
            return prior
    return _Composed(variable)


def _signature(variable: Any) -> tuple[type, bool, list[float]]:
    """Identify a variable by its kind of Op, whether it is truncated, and its numbers."""
    op = variable.owner.op
    kind = type(getattr(op, "base_rv_op", op))
    scalars = [x for x in variable.owner.inputs if getattr(x.type, "ndim", None) == 0]
    numbers = [float(x) for x in _evaluate(scalars)] if _families_of(kind) else []
    return kind, kind is not type(op), numbers


def _families_of(kind: type) -> list[str]:
    """Name the distributions whose variables have this kind of Op."""
    return [
        name
        for name, family in _families().items()
        if getattr(family, "rv_type", None) is kind or name == kind.__name__
    ]


def _spellings(variable: Any) -> Iterator[tuple[str, dict[str, float]]]:
    """Guess at the call that made a variable; its Op keeps neither the names nor their order."""
    kind, truncated, numbers = _signature(variable)
    bounds = {}
    if truncated:
        bounds = {k: x for k, x in zip(_BOUNDS, numbers[-2:], strict=True) if math.isfinite(x)}
        numbers = numbers[:-2]
    for name in _families_of(kind):
        names = _argument_names(_families()[name])
        # Some Ops take a scale where PyMC takes a rate.
        pool = [*numbers, *(1 / x for x in numbers[-1:] if x)]
        for count in range(len(numbers), -1, -1):
            for keys in itertools.combinations(names, count):
                for values in itertools.permutations(pool, count):
                    yield name, dict(zip(keys, values, strict=True)) | bounds
