"""One model of an ensemble, with its draws and its new systems."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_maint.errors import ModelError
from bayes_maint.forecasting.forgetting import DRAWS, Forgetting
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import events_of
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.model.covariates import like
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import Process
from bayes_maint.selection.answers import hazard_trend
from bayes_maint.simulation.state import SystemState
from bayes_maint.spec.keys import Key
from bayes_maint.spec.matching import labelled


@dataclass(frozen=True)
class Member:
    """One model, with every action that the future may hold, seen in the data or not."""

    key: Key
    weight: float
    process: Process
    bound: BoundModel | None
    posterior: Draws
    may_forget: bool = False

    @property
    def name(self) -> str:
        """Its code name."""
        return self.key.name

    @cached_property
    def forgetting(self) -> Forgetting | None:
        """How far each system's frailty goes by its recent record, if it may and has one."""
        process = self.process
        if not (self.may_forget and self.bound and process.frailty) or process.latent_actions:
            return None
        draws = self.draws(DRAWS, np.random.default_rng(0))
        return Forgetting.of(process, events_of(self.bound.history), draws)

    @property
    def unseen(self) -> list[str]:
        """The free parameters that the data say nothing about."""
        return [name for name in self.process.free if name not in self.posterior.free]

    def wear(self, mean_gap: float, horizon: float) -> float:
        """Give the probability that the hazard rises, at the ages of a record with these scales."""
        return float(np.mean(hazard_trend(self.process, self.posterior, mean_gap, horizon) > 0))

    def has_constant_rate(self, mean_gap: float, horizon: float) -> bool:
        """Tell whether neither age nor any repair moves the hazard."""
        trend = hazard_trend(self.process, self.posterior, mean_gap, horizon)
        return not (self.process.parts or np.any(trend))

    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Give this many values of each free parameter."""
        priors = self.bound.priors if self.bound and self.unseen else {}
        shapes = {name: (count, *x.shape) for name, x in self.process.parameters.items()}
        unseen = {name: priors[name].draw(shapes[name], rng) for name in self.unseen}
        free = {**self.posterior.thinned(count).free, **unseen}
        for name, x in free.items():
            # A drift's periods to come, and levels that have not been seen, are standard normal.
            if x.shape != shapes[name]:
                free[name] = np.hstack(
                    [x, rng.standard_normal((count, shapes[name][1] - x.shape[1]))]
                )
        return self.process.draws(free, count)

    def new_systems(self, draws: Draws, like: int | None, drifting: bool = False) -> SystemState:
        """Start a system at each draw, like one of the fleet or like any.

        Unless `drifting`, a drift and the covariates that change are held at their lasting levels.
        """
        draw = np.arange(draws.count)
        if like is None:
            state = SystemState.like_any(self.process, draws, draw)
        else:
            state = SystemState.new(self.process, draws, draw, np.full(draws.count, like))
        return state if drifting or not self.process.paths else state.held()

    def with_compounding_pms(self) -> Member:
        """Let the harm of PMs compound past the record: a search would take later ones for free."""
        actions = tuple(
            x if CORRECTIVE in x.codes else dataclasses.replace(x, harm_goes_on=True)
            for x in self.process.actions
        )
        return dataclasses.replace(self, process=dataclasses.replace(self.process, actions=actions))

    def estimated_system(self, like: int | None = None) -> SystemState:
        """Start one system at the posterior medians."""
        # A threshold must mean the same under every seed.
        draws = self.draws(self.posterior.count, np.random.default_rng(0))
        medians = {name: np.median(x, axis=0, keepdims=True) for name, x in draws.free.items()}
        return self.new_systems(dataclasses.replace(draws, count=1, free=medians), like)

    def is_new(self, column: str, level: Any) -> bool:
        """Tell whether a level is none of those that were fitted."""
        pooling = next(x for x in self.process.poolings.values() if x.column == column)
        fitted = self.posterior.free.get(pooling.offset, np.zeros(len(pooling.grouping.levels)))
        return labelled(pd.Series([level]))[0] not in pooling.grouping.levels[: fitted.shape[-1]]

    def of_new(self, given: Mapping[str, Any]) -> Member:
        """Give a new system these values of the systems' columns."""
        process = at_levels(self.process, given, of_systems=True)
        process = dataclasses.replace(process, covariates=like(process.covariates, given))
        return dataclasses.replace(self, process=process)


def at_levels(process: Process, given: Mapping[str, Any], of_systems: bool) -> Process:
    """Put every system, or else every repair to come, at the levels that are given."""
    groupings = dict(process.groupings)
    for column in given.keys() & groupings:
        if (groupings[column].of_systems is not None) == of_systems:
            if not pd.api.types.is_scalar(given[column]) or given[column] is None:
                raise ModelError(f"{column} takes one level, not {given[column]!r}.")
            groupings[column] = groupings[column].all_at(labelled(pd.Series([given[column]]))[0])
            is_new = groupings[column].levels != process.groupings[column].levels
            alike = {x.casefold(): x for x in process.groupings[column].levels}
            if is_new and (meant := alike.get(groupings[column].levels[-1].casefold())):
                raise ModelError(f"There is no {column} {given[column]!r}. Did you mean {meant!r}?")
            if is_new and not all(
                x.is_pooled for x in process.poolings.values() if x.column == column
            ):
                raise ModelError(f"The levels of {column} are not pooled, so a new one is unknown.")
    return dataclasses.replace(process, groupings=groupings)
