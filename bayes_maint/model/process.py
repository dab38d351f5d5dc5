"""A process: a baseline, and the effect of each maintenance action that can occur."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.errors import ModelError, suggest
from bayes_maint.history.event_table import CORRECTIVE, EventTable
from bayes_maint.model.action import Action
from bayes_maint.model.baselines import Baseline
from bayes_maint.model.covariates import Term
from bayes_maint.model.drift import DRIFT_PARAMETERS, PERIOD, DriftPath
from bayes_maint.model.layout import Draws, Layout
from bayes_maint.model.parameters import Parameter, checked_value
from bayes_maint.model.random_effects import Frailty

FRAILTY = "frailty"
FRAILTY_SHAPE = "frailty_shape"


@dataclass(frozen=True)
class Process:
    """A model, matched to the types of PM and the systems of one history or plan."""

    baseline: Baseline
    actions: tuple[Action, ...]
    covariates: tuple[Term, ...] = ()
    frailty: Frailty | None = None
    drift: DriftPath | None = None

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, fixed or free, by its full name."""
        found = list(self.baseline_parameters)
        for action in self.actions:
            found += action.parameters
        found += [term.parameter for term in self.covariates]
        found += self.frailty._parameters(FRAILTY + "_") if self.frailty else []
        found += self.drift.parameters() if self.drift else []
        for name, count in collections.Counter(p.name for p in found).items():
            if count > 1:
                raise ModelError(
                    f"Two parameters would be called {name}. Rename a type or a level."
                )
        return {parameter.name: parameter for parameter in found}

    @property
    def baseline_parameters(self) -> Iterable[Parameter]:
        """Those of the baseline."""
        return self.baseline._parameters()

    @cached_property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters to estimate."""
        return tuple(name for name, parameter in self.parameters.items() if parameter.is_free)

    @cached_property
    def fixed(self) -> dict[str, Any]:
        """The values of the other parameters."""
        settings = {name: parameter.setting for name, parameter in self.parameters.items()}
        return {name: np.float64(x) for name, x in settings.items() if isinstance(x, float)}

    @cached_property
    def parts(self) -> frozenset[str]:
        """The parts of a `Change` that some action sets."""
        return frozenset().union(*(action.parts for action in self.actions))

    @property
    def reduces_intensity(self) -> bool:
        """Whether repairs act on the intensity, not on the age."""
        return "intensity_factor" in self.parts

    @property
    def repairs_minimally(self) -> bool:
        """Whether a failure changes nothing, so that the counts of failures are Poisson."""
        return bool(self.action_of(CORRECTIVE) < 0)

    @cached_property
    def latent_actions(self) -> list[int]:
        """The indices of the actions whose outcome is not observed."""
        return [index for index, action in enumerate(self.actions) if action.latents]

    @cached_property
    def window(self) -> int:
        """How many of the latest slices some effect tells from the older ones; 0 if none does."""
        return int(max((a.memory for a in self.actions if a.memory < math.inf), default=0))

    @property
    def level(self) -> str:
        """The name of the parameter that only multiplies the intensity; empty if there is none."""
        return self.baseline._level

    def level_power(self, values: Values) -> Array:
        """Give the slope of the log intensity in the unconstrained level."""
        return self.baseline._level_power(values)

    def level_for(self, mean_gap: float) -> float:
        """Give a value of the level that suits failures this far apart."""
        return self.baseline._level_for(mean_gap)

    def layout(self, names: Iterable[str]) -> Layout:
        """Lay out these parameters."""
        return Layout(self.parameters[name] for name in names)

    def draws(self, free: Values, count: int) -> Draws:
        """Add the fixed values to this many of each free parameter."""
        return Draws(count, free, self.fixed)

    def point(self, values: Values, count: int = 1) -> Draws:
        """Give this many draws that all have the same values, which may be a graph's variables."""
        numbers = {
            n: np.array(x, float)[()] for n, x in values.items() if isinstance(x, float | list)
        }
        return Draws(count, {}, {**self.fixed, **values, **numbers})

    def action_of(self, codes: Array) -> np.ndarray:
        """Give the index in `actions` of each repair's action, or -1 where nothing changes."""
        return self._indices.take(codes + 1, mode="clip")

    @cached_property
    def _indices(self) -> np.ndarray:
        acting = {code: i for i, a in enumerate(self.actions) if a.parts for code in a.codes}
        return np.array([acting.get(code, -1) for code in range(-1, max(acting, default=0) + 2)])

    def rows_of(self, index: int, events: EventTable) -> np.ndarray:
        """Find an action's repairs that have follow-up."""
        return np.flatnonzero(
            events.has_follow_up & np.isin(events.action, self.actions[index].codes)
        )

    def identified_by(self, events: EventTable) -> Process:
        """Leave out the actions that a history can tell nothing about."""

        def shows(index: int, action: Action) -> bool:
            # A new system has no age to lose, but a factor on its rate or speed still shows.
            ages = events.stop[self.rows_of(index, events)]
            return bool(len(ages) if action.compounds else ages.any())

        kept = (action for index, action in enumerate(self.actions) if shows(index, action))
        return dataclasses.replace(self, actions=tuple(kept))

    def of_system(self, index: int) -> Process:
        """Keep one system's covariates and calendar, as a fleet of one."""
        own = slice(index, index + 1)
        terms = tuple(dataclasses.replace(x, column=x.column[own]) for x in self.covariates)
        drift = self.drift and dataclasses.replace(self.drift, offsets=self.drift.offsets[own])
        return dataclasses.replace(self, covariates=terms, drift=drift)

    def split(self, events: EventTable) -> EventTable:
        """End a row wherever the drift's level changes, unless that has been done."""
        return (
            self.drift.split(events) if self.drift and PERIOD not in events.covariates else events
        )

    def log_level(self, xp: Any, draws: Draws, draw: np.ndarray, period: Array) -> Array:
        """Give the drift's log level at these draws in these periods; None if there is no drift."""
        if self.drift is None:
            return None
        levels = self.drift.log_levels(xp, draws.values)
        varies = draws.free.keys() & DRIFT_PARAMETERS
        return levels[draw, period] if varies else levels[period]

    def log_rate_ratios(self, draws: Draws) -> np.ndarray:
        """Give `log_rate_ratio` by draw, for every system."""
        coefficients = [draws.values[term.parameter.name] for term in self.covariates]
        columns = np.array([term.column for term in self.covariates])
        return np.column_stack(np.broadcast_arrays(*coefficients)) @ columns

    def log_rate_ratio(self, values: Values, system: np.ndarray) -> Array:
        """Sum the covariates' terms for these systems; None if there are none."""
        terms = [values[term.parameter.name] * term.column[system] for term in self.covariates]
        return sum(terms) if terms else None

    def checked(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Check a user's values for the free parameters, and add the fixed ones."""
        values = dict(self.fixed)
        for name, value in params.items():
            if name not in self.parameters:
                raise ModelError(f"The model has no parameter {name!r}. {suggest(name, self.free)}")
            domain, shape = self.parameters[name].declaration.domain, self.parameters[name].shape
            if shape:
                if np.shape(value) != shape:
                    raise ModelError(f"{name} needs {shape[0]} numbers, not {value!r}.")
                values[name] = np.array([checked_value(name, x, domain) for x in value])
                continue
            value = checked_value(name, value, domain)
            if values.setdefault(name, np.float64(value)) != value:
                raise ModelError(
                    f"The model fixes {name} at {values[name]:g}, but params gives {value:g}. "
                    "Leave it out of params, or free it in the model."
                )
        if missing := [name for name in self.free if name not in values]:
            raise ModelError(
                f"No value for {', '.join(missing)}. Give one in params, or fix it in the model."
            )
        return values
