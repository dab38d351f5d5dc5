"""A process: a baseline, and the effect of each maintenance action that can occur."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_maint.arrays import Array, Values, index_in_run, run_starts
from bayes_maint.errors import ModelError, suggest
from bayes_maint.history.event_table import CORRECTIVE, EventTable
from bayes_maint.model.action import Action
from bayes_maint.model.baselines import Baseline
from bayes_maint.model.covariates import Readings, Term
from bayes_maint.model.drift import DRIFT_PARAMETERS, DriftPath
from bayes_maint.model.layout import Draws, Layout, by_draw
from bayes_maint.model.parameters import Parameter, checked_value
from bayes_maint.model.pooling import Grouping, Pooling, Roster
from bayes_maint.model.priors import Prior
from bayes_maint.model.random_effects import Frailty
from bayes_maint.model.repeats import Excitation, Repeats
from bayes_maint.model.varying import Varying

FRAILTY = "frailty"
FRAILTY_SHAPE = "frailty_shape"
LEVEL = "level:"
"""Before a column's name, the key of its levels among an event table's covariates."""


@dataclass(frozen=True)
class Process:
    """A model, matched to the types of PM and the systems of one history or plan.

    Parameters that are `held` count as fixed. If it `ignores_after_pm`, that term's parameters
    remain, so that the same draws serve, but have no effect.
    """

    baseline: Baseline
    actions: tuple[Action, ...]
    covariates: tuple[Term, ...] = ()
    frailty: Frailty | None = None
    drift: DriftPath | None = None
    readings: Readings | None = None
    groupings: Mapping[str, Grouping] = dataclasses.field(default_factory=dict)
    fleet_size: int = 1
    held: Values = dataclasses.field(default_factory=dict)
    repeats: Repeats | None = None
    after_pm: Repeats | None = None
    ignores_after_pm: bool = False
    mtbf: Prior | None = None

    @cached_property
    def declared(self) -> list[Parameter]:
        """Every parameter as its part declares it, be it `Varying` or not."""
        found = list(self.baseline_parameters)
        for action in self.actions:
            found += action.parameters
        for excitation in self._declared_excitations:
            found += excitation.parameters
        found += [term.parameter for term in self.covariates]
        found += self.frailty._parameters(FRAILTY + "_") if self.frailty else []
        return found + list(self.drift.parameters() if self.drift else ())

    @cached_property
    def _declared_excitations(self) -> list[Excitation]:
        given = {False: self.repeats, True: self.after_pm}
        found = (Excitation(repeats, after_pm) for after_pm, repeats in given.items() if repeats)
        return [x for x in found if any(map(x.follows, self.actions))]

    @cached_property
    def excitations(self) -> tuple[Excitation, ...]:
        """The terms that some action adds to the intensity; the one after a PM comes last."""
        declared = self._declared_excitations
        return tuple(x for x in declared if not (x.after_pm and self.ignores_after_pm))

    @property
    def fails_after_pm(self) -> bool:
        """Whether the intensity has a term for the failures that come soon after a PM."""
        return any(x.after_pm for x in self.excitations)

    def without_after_pm(self) -> Process:
        """Leave that term out. This process's draws and states serve the other too."""
        return dataclasses.replace(self, ignores_after_pm=True)

    def failures_after_pm(self, values: Values) -> Array:
        """Give how many failures that term adds for each PM, at a frailty of 1; 0 without it."""
        return sum(x.pulse(values).compensator(np, np.inf) for x in self.excitations if x.after_pm)

    def parameters_of(self, action: Action) -> list[Parameter]:
        """Give an action's parameters, and those of the terms that it sets off."""
        following = (x for x in self._declared_excitations if x.follows(action))
        return [*action.parameters, *(p for x in following for p in x.parameters)]

    @cached_property
    def poolings(self) -> dict[str, Pooling]:
        """Those that vary by level, by name."""
        return {
            p.name: Pooling(p, self.groupings.get(p.setting.column, Grouping(p.setting.column)))
            for p in self.declared
            if isinstance(p.setting, Varying)
        }

    def expanded(self, declared: Iterable[Parameter]) -> list[Parameter]:
        """Put in the place of each varying parameter those that stand for it."""
        parts = (
            self.poolings[p.name].parameters if p.name in self.poolings else [p] for p in declared
        )
        return [parameter for own in parts for parameter in own]

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, fixed or free, by its full name."""
        found = self.expanded(self.declared)
        for name, count in collections.Counter(p.name for p in found).items():
            if count > 1:
                raise ModelError(
                    f"Two parameters would be called {name}. Rename a type or a level."
                )
        return {parameter.name: parameter for parameter in found}

    @property
    def baseline_parameters(self) -> Iterable[Parameter]:
        """Those that the baseline declares."""
        return self.baseline._parameters()

    @cached_property
    def of_state(self) -> frozenset[str]:
        """The names of the parameters of the baseline and the actions, which move the state."""
        declared = [*self.baseline_parameters, *(p for x in self.actions for p in x.parameters)]
        return frozenset(parameter.name for parameter in self.expanded(declared))

    @cached_property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters to estimate."""
        return tuple(name for name in self.parameters if name not in self.fixed)

    @cached_property
    def fixed(self) -> dict[str, Any]:
        """The values of the other parameters."""
        settings = {name: parameter.setting for name, parameter in self.parameters.items()}
        return {n: np.float64(x) for n, x in settings.items() if isinstance(x, float)} | {
            **self.held
        }

    @cached_property
    def hierarchical(self) -> list[str]:
        """The free parameters that have dims, and those of their distribution: none has an MLE."""
        vectors = [p for p in self.parameters.values() if p.dims]
        names = {*DRIFT_PARAMETERS, *(name for p in vectors for name in (p.name, p.scaled_by))}
        return [name for name in self.free if name in names]

    @cached_property
    def paths(self) -> dict[int, DriftPath | Readings]:
        """The factors on the intensity that change with time, each under its own number."""
        return {index: path for index, path in enumerate((self.drift, self.readings)) if path}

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
        return bool(self.maintenance_of(CORRECTIVE) < 0)

    @cached_property
    def latent_actions(self) -> list[int]:
        """The indices of the actions whose outcome is not observed."""
        return [index for index, action in enumerate(self.actions) if action.latents]

    @cached_property
    def window(self) -> int:
        """How many of the latest slices some effect tells from the older ones; 0 if none does."""
        return int(max((a.memory for a in self.actions if a.memory < math.inf), default=0))

    @cached_property
    def level(self) -> str:
        """The name of the parameter that only multiplies the baseline; empty if there is none."""
        level = self.baseline._level
        varying = [
            self.poolings[p.name] for p in self.baseline_parameters if p.name in self.poolings
        ]
        if any(x.name != level or not x.is_pooled for x in varying):
            return ""
        return varying[0].median if varying else level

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
        """Give the index in `actions` of each repair's action, or -1 where it has no effect."""
        return self._with_effect.take(codes + 1, mode="clip")

    def maintenance_of(self, codes: Array) -> np.ndarray:
        """Give the same, but count an action too that only sets off an excitation."""
        return self._with_any_sequel.take(codes + 1, mode="clip")

    @cached_property
    def _with_effect(self) -> np.ndarray:
        return self._by_code(lambda action: action.parts)

    @cached_property
    def _with_any_sequel(self) -> np.ndarray:
        return self._by_code(lambda a: a.parts or any(x.follows(a) for x in self.excitations))

    def _by_code(self, acts: Callable[[Action], object]) -> np.ndarray:
        acting = {code: i for i, a in enumerate(self.actions) if acts(a) for code in a.codes}
        return np.array([acting.get(code, -1) for code in range(-1, max(acting, default=0) + 2)])

    def sets_off(self, excitation: Excitation, events: EventTable) -> np.ndarray:
        """Mark the rows whose action sets off an excitation."""
        codes = [code for a in self.actions if excitation.follows(a) for code in a.codes]
        return np.isin(events.action, codes)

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
        """Keep one system's covariates, levels and calendar, as a fleet of one."""
        own = slice(index, index + 1)
        replace = dataclasses.replace
        terms = (x if x.changes else replace(x, column=x.column[own]) for x in self.covariates)
        return replace(
            self,
            covariates=tuple(terms),
            fleet_size=1,
            drift=self.drift and replace(self.drift, offsets=self.drift.offsets[own]),
            readings=self.readings and replace(self.readings, systems=self.readings.systems[own]),
            groupings={name: x.of_system(index) for name, x in self.groupings.items()},
        )

    def without_paths(self) -> Process:
        """Leave out the factors that change with time."""
        return dataclasses.replace(self, drift=None, readings=None)

    def split(self, events: EventTable) -> EventTable:
        """End a row wherever a path changes, and give the repairs their levels, unless done."""
        for path in self.paths.values():
            events = events if path.key in events.covariates else path.split(events)
        for column, grouping in self.groupings.items():
            if grouping.rosters and LEVEL + column not in events.covariates:
                level = np.zeros(len(events), int)
                for action in self.actions:
                    if roster := grouping.rosters.get(action.prefix):
                        rows = np.flatnonzero(np.isin(events.action, action.codes))
                        system = events.system[rows]
                        use = index_in_run(run_starts(system))
                        level[rows] = roster.at(system % (len(roster.edges) - 1), use)
                events = dataclasses.replace(
                    events, covariates={**events.covariates, LEVEL + column: level}
                )
        return events

    def rosters(self, index: int) -> dict[str, Roster]:
        """Give an action's roster for each column of the repairs by which it varies."""
        prefix = self.actions[index].prefix
        return {
            name: x.rosters[prefix] for name, x in self.groupings.items() if prefix in x.rosters
        }

    def levels_of(self, events: EventTable, rows: Array = slice(None)) -> dict[str, np.ndarray]:
        """Give the levels of these rows' repairs, by column, from a table that has been `split`."""
        columns = (column for column, grouping in self.groupings.items() if grouping.rosters)
        return {column: events.covariates[LEVEL + column][rows] for column in columns}

    @cached_property
    def alike(self) -> np.ndarray | None:
        """For each system, the first with the same levels; None if no parameter goes by system."""
        levels = [x.of_systems for x in self.groupings.values() if x.of_systems is not None]
        if not levels:
            return None
        _, first, kind = np.unique(levels, axis=1, return_index=True, return_inverse=True)
        return first[kind.ravel()]

    def values(
        self,
        xp: Any,
        draws: Draws,
        draw: np.ndarray,
        system: Array = None,
        levels: Values | None = None,
        only: Container[str] | None = None,
    ) -> dict[str, Array]:
        """Give the scalar parameters at these draws, for these systems and levels of repairs.

        One that varies by a level that is not given takes its typical value.
        """
        found = {**draws.at(draw, only), **self.baseline._derived(xp, draws.values, draw)}
        for name, pooling in self.poolings.items():
            level = (levels or {}).get(pooling.column)
            of_systems = pooling.grouping.of_systems
            if of_systems is not None and system is not None:
                level = of_systems[system]
            if level is not None:
                found[name] = by_draw(pooling.by_level(xp, draws.values), draw, level)
            else:
                typical = pooling.typical(draws.values)
                found[name] = typical[draw] if typical.ndim else typical
        return found

    def typical(self, draws: Draws) -> dict[str, Array]:
        """Give the scalar parameters by draw, at no level in particular."""
        return self.values(np, draws, np.arange(draws.count))

    def log_level(
        self, xp: Any, draws: Draws, draw: Array, values: Values, periods: Values
    ) -> Array:
        """Sum the paths' log factors in the periods given by each one's key; None without any."""
        parts = [x.log_level(xp, draws, draw, values, periods[x.key]) for x in self.paths.values()]
        return sum(parts[1:], parts[0]) if parts else None

    def log_rate_ratios(self, draws: Draws) -> np.ndarray:
        """Give `log_rate_ratio` by draw, for every system."""
        terms = [term for term in self.covariates if not term.changes]
        if any(term.parameter.name in self.poolings for term in terms):
            system = np.arange(len(terms[0].column))
            draw = np.arange(draws.count)[:, None]
            return self.log_rate_ratio(self.values(np, draws, draw, system), system)
        coefficients = [draws.values[term.parameter.name] for term in terms]
        return np.column_stack(np.broadcast_arrays(*coefficients)) @ [x.column for x in terms]

    def log_rate_ratio(self, values: Values, system: np.ndarray) -> Array:
        """Sum the terms that do not change, for these systems; None if there are none."""
        terms = [term for term in self.covariates if not term.changes]
        return sum(values[x.parameter.name] * x.column[system] for x in terms) if terms else None

    def checked(self, params: Values, otherwise: Values | None = None) -> dict[str, Any]:
        """Check a user's values for the free parameters, and add the fixed ones and any others."""
        values = {**(otherwise or {}), **self.fixed}
        for name, value in params.items():
            if name in self.poolings and self.poolings[name].is_pooled:
                values |= self.poolings[name].parts_of(value, self.fixed)
                continue
            if name not in self.parameters:
                raise ModelError(f"The model has no parameter {name!r}. {suggest(name, self.free)}")
            domain = self.parameters[name].declaration.domain
            shape = self.parameters[name].shape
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
