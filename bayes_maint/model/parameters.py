"""How a baseline or an effect declares its parameters, and what a user may set them to."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bayes_maint.arrays import Array
from bayes_maint.errors import ModelError, is_number, suggest
from bayes_maint.model.priors import Prior, as_prior
from bayes_maint.model.varying import Varying

Setting: TypeAlias = Any
"""A number that fixes a parameter, a prior, `Varying`, or None for the default prior."""

FREE = "free"
"""A spec's word for None, needed where leaving a parameter out would fix it."""


@dataclass(frozen=True)
class Interval:
    """A range of values, and a smooth one-to-one map between it and the real line."""

    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False

    def __contains__(self, value: float) -> bool:
        on_edge = self.closed and math.isfinite(value) and value in (self.lower, self.upper)
        return on_edge or self.lower < value < self.upper

    def __str__(self) -> str:
        if math.isfinite(self.upper):
            return f"between {self.lower:g} and {self.upper:g}"
        if math.isfinite(self.lower):
            return f"{self.lower:g} or more" if self.closed else f"above {self.lower:g}"
        return "finite"

    def unconstrain(self, xp: Any, value: Array) -> Array:
        """Map values of the range to the real line."""
        terms = [xp.log(value - self.lower)] if math.isfinite(self.lower) else []
        terms += [-xp.log(self.upper - value)] if math.isfinite(self.upper) else []
        return sum(terms) if terms else value

    def constrain(self, xp: Any, real: Array) -> tuple[Array, Array]:
        """Map the real line to the range, and give the log of the map's derivative."""
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            width = self.upper - self.lower
            log_share = -xp.logaddexp(0.0, -real)
            return self.lower + width * xp.exp(log_share), math.log(width) + 2 * log_share - real
        if math.isfinite(self.lower):
            return self.lower + xp.exp(real), real
        if math.isfinite(self.upper):
            return self.upper - xp.exp(-real), -real
        return real, 0.0 * real

    def shifted(self, value: Array, by: Array, factor: float = 1.0) -> tuple[Array, Array]:
        """Multiply and then shift values on the real line; give them, and the log Jacobian."""
        real = self.unconstrain(np, value)
        moved, log_jacobian = self.constrain(np, factor * real + by)
        return moved, log_jacobian + math.log(factor) - self.constrain(np, real)[1]


REAL = Interval()
POSITIVE = Interval(0.0)
NON_NEGATIVE = Interval(0.0, closed=True)
PROBABILITY = Interval(0.0, 1.0, closed=True)


@dataclass(frozen=True)
class Scales:
    """All that a default prior may know of the data.

    Attributes
    ----------
    mean_gap : float
        Time at risk for each failure; to the term after a PM, for each PM.
    horizon : float
        The greatest age at which a system was at risk.
    compounding : float
        The highest power to which a factor of this effect is raised in any one system.
    """

    mean_gap: float
    horizon: float
    compounding: float = 1.0


@dataclass(frozen=True)
class Declaration:
    """The values that a parameter can take, and its prior when the user gives none.

    A random factor's mean with no default prior of its own takes the factor's. `random_effects` are
    the distributions by which a factor may vary from repair to repair. `usual` is the range
    within which it varies by level, if that is narrower than its domain.
    """

    domain: Interval
    default_prior: Callable[[Scales], Prior] | None
    random_effects: Mapping[str, type[Component]] = dataclasses.field(
        default_factory=dict, hash=False
    )
    usual: Interval | None = None

    @property
    def link(self) -> Interval:
        """The range whose map to the real line is the scale of partial pooling."""
        return self.usual or self.domain


STANDARD_NORMAL = Declaration(REAL, lambda _: Prior("Normal", mu=0, sigma=1))


@dataclass(frozen=True)
class Parameter:
    """A declared parameter under its full name, with what the user set it to.

    `dims` are the labels along each of its axes; its prior is that of each element. If those are
    standard normal random effects, `scaled_by` names their sd.
    """

    name: str
    declaration: Declaration
    setting: float | Prior | Varying | None
    dims: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict, hash=False)
    scaled_by: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each of its axes."""
        return tuple(map(len, self.dims.values()))

    @property
    def is_free(self) -> bool:
        """Whether the parameter is to be estimated."""
        return not isinstance(self.setting, float)


def parameter(declaration: Declaration, default: float | None = None) -> Any:
    """Declare a field of a component as a parameter."""
    return dataclasses.field(default=default, metadata={"declaration": declaration})


def checked_value(name: str, value: Any, domain: Interval) -> float:
    """Refuse a value that a parameter cannot take."""
    if not is_number(value):
        raise ModelError(f"{name} must be a number, not {value!r}.")
    if value not in domain:
        raise ModelError(f"{name} must be {domain}, not {value:g}.")
    return float(value)


def settle(name: str, given: Setting, domain: Interval, link: Interval | None = None) -> Setting:
    """Check what a parameter is set to, and put it in its standard form."""
    if isinstance(given, Mapping) and "varying" in given:
        given = fill(
            Varying, name, {"column" if k == "varying" else k: x for k, x in given.items()}
        )
    if isinstance(given, Varying):
        inside = dataclasses.replace(link or domain, closed=False)
        parts = {"median": (given.median, inside), "sd": (given.sd, POSITIVE)}
        settled = {part: settle(f"{name}_{part}", *own) for part, own in parts.items()}
        for part, setting in settled.items():
            require_one_value(f"{name}_{part}", setting)
        if isinstance(given.median, float | int) and not given.pooled:
            raise ModelError(f"Without pooling, the levels of {name} need a prior, not a number.")
        return dataclasses.replace(given, **settled)
    if given is None or (isinstance(given, str) and given == FREE):
        return None
    if isinstance(given, str | bool | float) or is_number(given):
        return checked_value(name, given, domain)
    if isinstance(given, Component) or (isinstance(given, Mapping) and "random" in given):
        raise ModelError(
            f"{name} cannot be random; only the factors of a repair can. Give a prior."
        )
    try:
        return as_prior(given)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def require_one_value(name: str, setting: Setting) -> None:
    """Refuse to let a parameter vary by level."""
    if isinstance(setting, Varying):
        raise ModelError(f"{name} has one value for the whole fleet, and cannot be Varying.")


def entry(setting: Setting) -> Any:
    """Write a setting as it stands in a spec."""
    if isinstance(setting, Varying):
        return {"varying": setting.column} | {n: entry(x) for n, x in setting._changed().items()}
    if isinstance(setting, Component):
        return as_table(setting, "random")
    return FREE if setting is None else setting.to_dict() if isinstance(setting, Prior) else setting


@dataclass(frozen=True, repr=False)
class Component:
    """A part of a model. Its fields are parameters, or options that are never estimated."""

    _name: ClassVar[str]

    def __post_init__(self) -> None:
        for name, declaration in self._declarations().items():
            given = getattr(self, name)
            kinds = declaration.random_effects
            if kinds and isinstance(given, Mapping) and "random" in given:
                try:
                    given = build(kinds, "random", given)
                except ModelError as error:
                    raise ModelError(f"{name}: {error}") from None
            if not isinstance(given, tuple(kinds.values())):
                given = settle(name, given, declaration.domain, declaration.link)
            object.__setattr__(self, name, given)

    @classmethod
    @functools.cache
    def _declarations(cls) -> dict[str, Declaration]:
        declared = (field for field in dataclasses.fields(cls) if "declaration" in field.metadata)
        return {field.name: field.metadata["declaration"] for field in declared}

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._declarations()}

    def _parameters(self, prefix: str = "") -> Iterator[Parameter]:
        for name, setting in self._settings().items():
            declaration = self._declarations()[name]
            if not isinstance(setting, Component):
                yield Parameter(prefix + name, declaration, setting)
                continue
            for hyper in setting._parameters(f"{prefix}{name}_"):
                default = hyper.declaration.default_prior or declaration.default_prior
                yield Parameter(
                    hyper.name, Declaration(hyper.declaration.domain, default), hyper.setting
                )

    def _changed(self) -> dict[str, Any]:
        """Give the fields that differ from their defaults."""
        settings = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in settings if value != field.default}

    def _entries(self) -> dict[str, Any]:
        return {name: entry(value) for name, value in self._changed().items()}

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self._changed().items())
        return f"{type(self).__name__}({shown})"


def as_table(component: Component, selector: str | None = None) -> dict[str, Any]:
    """Invert `build`, or `fill` if there is no selector."""
    return ({selector: component._name} if selector else {}) | component._entries()


def with_setting(component: Any, prefix: str, name: str, change: Callable[[Any], Any]) -> Any:
    """Change the setting of the parameter with this full name, if a component has it."""
    for own, setting in component._settings().items():
        if isinstance(setting, Component):
            inner = with_setting(setting, f"{prefix}{own}_", name, change)
            component = dataclasses.replace(component, **{own: inner})
        elif prefix + own == name:
            component = dataclasses.replace(component, **{own: change(setting)})
    return component


def generic(setting: Any) -> Any:
    """Give a component or a setting without its priors and levels: only what it fixes is kept.

    A prior that is cut to a range stays, since that range is part of the model.
    """
    if isinstance(setting, Component) and (own := setting._settings()):
        return dataclasses.replace(setting, **{name: generic(x) for name, x in own.items()})
    if isinstance(setting, Varying):
        return generic(setting.median)
    return None if isinstance(setting, Prior) and not setting._is_cut else setting


def name_of(component: Component) -> str:
    """Give the word for a component in a spec."""
    return component._name


def build(kinds: Mapping[str, type[Any]], selector: str, table: Any) -> Any:
    """Make the component that a spec's table describes; `selector` is the key that names it."""
    if not isinstance(table, Mapping) or selector not in table:
        raise ModelError(f'needs a table with {selector} = "...". {suggest("", kinds)}')
    kind = table[selector]
    if not isinstance(kind, str) or kind not in kinds:
        raise ModelError(f"unknown {selector} {kind!r}. {suggest(kind, kinds)}")
    return fill(kinds[kind], kind, {key: value for key, value in table.items() if key != selector})


def fill(component: type[Any], kind: str, entries: Mapping[str, Any]) -> Any:
    """Make a component from a table of its fields."""
    names = [field.name for field in dataclasses.fields(component)]
    for key in entries.keys() - names:
        way_out = suggest(key, names) if names else "It takes none; remove the line."
        raise ModelError(f"{kind} has no parameter {key!r}. {way_out}")
    return component(**entries)
