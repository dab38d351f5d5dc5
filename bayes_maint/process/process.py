"""A process: a baseline, and the effect of each maintenance action that can occur."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_maint.errors import ModelError, suggest
from bayes_maint.process.arrays import Array, Values
from bayes_maint.process.baselines import Baseline
from bayes_maint.process.effects import ARI, Change, Effect
from bayes_maint.process.parameters import Parameter, checked_value


@dataclass(frozen=True)
class Action:
    """An effect, the prefix of its parameters' names, and the events that it serves."""

    effect: Effect
    prefix: str
    label: str
    codes: tuple[int, ...]

    def change(self, xp: Any, values: Values, use: Array) -> Change:
        """Give the effect's change under these values, which go by their full names."""
        own = {p.name: values[self.prefix + p.name] for p in self.effect._parameters()}
        return self.effect._change(xp, own, use)


@dataclass(frozen=True)
class Process:
    """A model, matched to the types of PM in one history or plan."""

    baseline: Baseline
    actions: tuple[Action, ...]

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, fixed or free, by its full name."""
        found = list(self.baseline._parameters())
        for action in self.actions:
            found += action.effect._parameters(action.prefix)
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
    def reduces_intensity(self) -> bool:
        """Whether repairs act on the intensity, not on the age."""
        return any(isinstance(action.effect, ARI) for action in self.actions)

    @cached_property
    def window(self) -> int:
        """How many of the latest slices some effect tells from the older ones."""
        memories = [action.effect._memory for action in self.actions]
        return int(max((memory for memory in memories if memory < math.inf), default=1))

    def action_of(self, codes: np.ndarray) -> np.ndarray:
        """Give the place in `actions` of each event's action, or -1 where nothing changes."""
        places = np.full(codes.shape, -1)
        for place, action in enumerate(self.actions):
            if action.effect._acts:
                places[np.isin(codes, action.codes)] = place
        return places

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
