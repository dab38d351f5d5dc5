"""A process: a baseline, and the effect of each maintenance action that can occur."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.errors import ModelError, suggest
from bayes_maint.history.event_table import EventTable
from bayes_maint.model.baselines import Baseline
from bayes_maint.model.covariates import Term
from bayes_maint.model.effects import Change, Effect
from bayes_maint.model.parameters import Parameter, checked_value
from bayes_maint.model.random_effects import Frailty, RandomEffect

FRAILTY = "frailty"
FRAILTY_SHAPE = "frailty_shape"


@dataclass(frozen=True)
class Action:
    """An effect, the prefix of its parameters' names, and the events that it serves."""

    effect: Effect
    prefix: str
    label: str
    codes: tuple[int, ...]

    @cached_property
    def random(self) -> dict[str, RandomEffect]:
        """The factors that are drawn at each repair, by their full names."""
        settings = self.effect._settings()
        return {self.prefix + n: x for n, x in settings.items() if isinstance(x, RandomEffect)}

    def factors(self, values: Values) -> dict[str, Array]:
        """Pick the effect's factors from values by full name; a random one left out is its mean."""
        full = {name: self.prefix + name for name in self.effect._settings()}
        return {name: values[n if n in values else n + "_mean"] for name, n in full.items()}

    def change(self, xp: Any, values: Values, use: Array) -> Change:
        """Give the effect's change under these values."""
        return self.effect._change(xp, self.factors(values), use)

    def hyperparameters(self, name: str, values: Values) -> dict[str, Array]:
        """Pick the parameters of one random factor's distribution."""
        return {own: values[f"{name}_{own}"] for own in self.random[name]._settings()}

    def draw(
        self, values: Values, shape: tuple[int, ...], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw each random factor."""
        return {
            n: x._draw(self.hyperparameters(n, values), shape, rng) for n, x in self.random.items()
        }


@dataclass(frozen=True)
class Process:
    """A model, matched to the types of PM and the systems of one history or plan."""

    baseline: Baseline
    actions: tuple[Action, ...]
    covariates: tuple[Term, ...] = ()
    frailty: Frailty | None = None

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, fixed or free, by its full name."""
        found = list(self.baseline._parameters())
        for action in self.actions:
            found += action.effect._parameters(action.prefix)
        found += [term.parameter for term in self.covariates]
        found += self.frailty._parameters(FRAILTY + "_") if self.frailty else []
        for name, count in collections.Counter(p.name for p in found).items():
            if count > 1:
                raise ModelError(
                    f"Two parameters would be called {name}. Rename a type or a level."
                )
        return {parameter.name: parameter for parameter in found}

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
    def changed(self) -> set[str]:
        """The parts of a `Change` that some action sets."""
        return set().union(*(action.effect._changes for action in self.actions))

    @property
    def reduces_intensity(self) -> bool:
        """Whether repairs act on the intensity, not on the age."""
        return "intensity_factor" in self.changed

    @cached_property
    def by_chance(self) -> list[int]:
        """The places of the actions that may or may not be perfect."""
        return [i for i, a in enumerate(self.actions) if "chance_of_renewal" in a.effect._changes]

    @cached_property
    def latent_actions(self) -> list[int]:
        """The places of the actions whose outcome is not observed."""
        return [i for i, action in enumerate(self.actions) if action.random or i in self.by_chance]

    @cached_property
    def needs_filter(self) -> bool:
        """Whether the latents can be integrated out only by Monte Carlo."""
        return any(action.random for action in self.actions) or bool(
            self.by_chance and self.frailty
        )

    @cached_property
    def window(self) -> int:
        """How many of the latest slices some effect tells from the older ones; 0 if none does."""
        memories = [action.effect._memory for action in self.actions]
        return int(max((memory for memory in memories if memory < math.inf), default=0))

    def action_of(self, codes: np.ndarray) -> np.ndarray:
        """Give the place in `actions` of each event's action, or -1 where nothing changes."""
        indices = np.full(codes.shape, -1)
        for index, action in enumerate(self.actions):
            if action.effect._changes:
                indices[np.isin(codes, action.codes)] = index
        return indices

    def rows_of(self, index: int, events: EventTable) -> np.ndarray:
        """Find an action's repairs that have watched time after them."""
        return np.flatnonzero(
            events.has_follow_up & np.isin(events.action, self.actions[index].codes)
        )

    def identified_by(self, events: EventTable) -> Process:
        """Leave out the actions that a history can tell nothing about."""
        kept = (a for index, a in enumerate(self.actions) if len(self.rows_of(index, events)))
        return dataclasses.replace(self, actions=tuple(kept))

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
            value = checked_value(name, value, self.parameters[name].declaration.domain)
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
