"""An action: an effect under the names that a model gives its parameters and latents."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_maint.arrays import Array, Values
from bayes_maint.errors import ModelError
from bayes_maint.model.change import Change
from bayes_maint.model.effects import Effect
from bayes_maint.model.parameters import Parameter
from bayes_maint.model.random_effects import RandomEffect, RandomFactor

_COMPOUNDING = {"log_speed", "log_multiplier"}
_PROBED_USES = np.arange(1.0, 3.0)


@dataclass(frozen=True)
class Action:
    """An effect, the prefix of its parameters' names, and the codes of the repairs it serves.

    Its repairs stop compounding after `most_uses` of them in one system; with `harm_goes_on`, only
    their benefit does.
    """

    effect: Effect
    prefix: str
    label: str
    codes: tuple[int, ...]
    most_uses: float = math.inf
    harm_goes_on: bool = False

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its parameters, fixed or free."""
        return tuple(self.effect._parameters(self.prefix))

    @cached_property
    def random(self) -> dict[str, RandomFactor]:
        """The factors that are drawn at each repair, by their full names."""
        settings = {self.prefix + name: x for name, x in self.effect._settings().items()}
        return {n: RandomFactor(n, x) for n, x in settings.items() if isinstance(x, RandomEffect)}

    @cached_property
    def parts(self) -> frozenset[str]:
        """The parts of a `Change` that it sets; none if it does not even close a slice."""
        # Any values will do, since what is set may not depend on them.
        probe = dict.fromkeys(self.effect._settings(), 0.5)
        name = self.effect._name
        change = self.effect._change(np, probe, _PROBED_USES).checked(name)
        chance = change.chance_of_renewal
        if chance is not None and (np.ndim(chance) or self.random):
            raise ModelError(f"The chance of renewal of {name} must be the same at every repair.")
        return change.parts

    @cached_property
    def renewal(self) -> str | None:
        """The name of the latent that says whether a repair renewed, if that is left to chance."""
        return self.prefix + "perfect" if "chance_of_renewal" in self.parts else None

    @cached_property
    def latents(self) -> tuple[str, ...]:
        """The names of all that is drawn at each repair."""
        return (self.renewal,) if self.renewal else tuple(self.random)

    @property
    def compounds(self) -> bool:
        """Whether its repairs multiply the speed or the intensity for good."""
        return bool(self.parts & _COMPOUNDING)

    @property
    def resets_age(self) -> bool:
        """Whether its repairs leave no age, whatever is estimated."""
        if "age_factor" not in self.parts or self.memory < math.inf:
            return "renews" in self.parts
        probe = {n: x if isinstance(x, float) else 0.5 for n, x in self.effect._settings().items()}
        return not np.any(self.effect._change(np, probe, _PROBED_USES).checked("").age_factor)

    @property
    def memory(self) -> float:
        """How many of the latest slices its factors reach; a renewal reaches them all."""
        return self.effect._memory if self.parts & {"age_factor", "intensity_factor"} else math.inf

    def factors(self, values: Values) -> dict[str, Array]:
        """Pick the effect's factors from values by full name; a random one left out is its mean."""
        full = {name: self.prefix + name for name in self.effect._settings()}
        return {name: values[n if n in values else n + "_mean"] for name, n in full.items()}

    def change(self, xp: Any, values: Values, use: Array = 1.0) -> Change:
        """Give what its `use`-th repair since the system was new does."""
        change = self.effect._change(xp, self.factors(values), use).checked(self.effect._name)
        if change.parts != self.parts:
            raise ModelError(f"The effect {self.effect._name} must always set the same parts.")
        if self.most_uses == math.inf or change.age_factor is None:
            return change
        within = use <= self.most_uses
        parts = {}
        for name in self.parts & _COMPOUNDING:
            log_factor = getattr(change, name)
            later = xp.maximum(log_factor, 0.0) if self.harm_goes_on else 0.0
            parts[name] = xp.where(within, log_factor, later)
        if not self.harm_goes_on:
            later = xp.minimum(change.age_factor, 1.0)
            parts["age_factor"] = xp.where(within, change.age_factor, later)
        return replace(change, **parts)

    def restores(self, values: Values) -> Array:
        """Give the share of the age, or of the intensity, that one repair takes away on average."""
        change = self.change(np, values)
        for left in (change.age_factor, change.intensity_factor):
            if left is not None:
                return 1 - left
        if change.chance_of_renewal is not None:
            return change.chance_of_renewal
        return 1.0 if change.renews else 0.0

    def draw(self, values: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Values:
        """Draw each latent from its prior."""
        if self.renewal:
            return {self.renewal: rng.random(shape) < self.change(np, values).chance_of_renewal}
        return {name: factor.draw(values, shape, rng) for name, factor in self.random.items()}

    def compounding(self, uses: int) -> float:
        """Give the power to which a factor is raised after this many uses."""
        return self.effect._compounding(uses)

    def in_words(self, figures: Values) -> str:
        """Say what a repair does, given something to format for each of `factors`."""
        return self.effect._in_words().format_map(figures)
