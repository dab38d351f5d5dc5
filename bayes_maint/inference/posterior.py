"""A fit's draws in the form that checks, forecasts and reports work on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_maint.errors import follow_up
from bayes_maint.inference.latent import latent_draws
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.model.layout import Draws


@dataclass(frozen=True, eq=False)
class Posterior:
    """A bound model, and what its sampler gave: `variables` by chain, draw and their own dims."""

    bound: BoundModel
    variables: Mapping[str, np.ndarray]
    seed: int

    @cached_property
    def chains(self) -> dict[str, np.ndarray]:
        """The variables that are free parameters."""
        return {name: self.variables[name] for name in self.bound.process.free}

    @cached_property
    def draws(self) -> Draws:
        """The same, chain after chain; a single draw if nothing is free."""
        free = {name: np.concatenate(x) for name, x in self.chains.items()}
        return self.bound.process.draws(free, max(map(len, free.values()), default=1))

    @cached_property
    def latents(self) -> dict[str, np.ndarray]:
        """Draws of the latent variables, by draw and by repair or system."""
        sampled = {n: np.concatenate(x) for n, x in self.variables.items() if n not in self.chains}
        return latent_draws(self.bound, self.draws, sampled, self.generator())

    def generator(self, random_seed: Any = None) -> np.random.Generator:
        """Take the user's seed or else the fit's, so that a saved result repeats itself."""
        return follow_up(self.seed, random_seed)
