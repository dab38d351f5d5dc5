"""What a decision rests on: one or several models, each with its weight and its draws."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bayes_maint.arrays import Values
from bayes_maint.errors import AssumptionWarning, BayesMaintError, ModelError, follow_up, suggest
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import History, events_of
from bayes_maint.inference.latent import thinned
from bayes_maint.inference.result import Fit
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.model.effects import Effect
from bayes_maint.model.process import Action, Process
from bayes_maint.selection.comparison import Comparison
from bayes_maint.simulation.design import pm_code, pm_intervals
from bayes_maint.simulation.state import SystemState
from bayes_maint.spec.repair_model import RepairModel

Source: TypeAlias = Fit | Comparison | RepairModel

PLANNED = "planned"
_NEGLIGIBLE = 1e-3
_NO_PM_EFFECT = (
    "The history has no PMs, so it cannot tell what one does. State that with pm_effect, as in "
    "bm.Kijima2(0.5), or with --pm-age-factor."
)


@dataclass(frozen=True)
class Member:
    """One model, with every action that the future may hold, seen in the data or not."""

    name: str
    weight: float
    process: Process
    bound: BoundModel | None
    posterior: Values

    @property
    def unseen(self) -> list[str]:
        """The free parameters that the data say nothing about."""
        return [name for name in self.process.free if name not in self.posterior]

    def draws(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Give this many values of each free parameter."""
        priors = self.bound.priors if self.bound and self.unseen else {}
        return thinned(self.posterior, count) | {n: priors[n].draw(count, rng) for n in self.unseen}

    def new_systems(self, draws: Values, count: int, like: int | None) -> SystemState:
        """Start a system at each draw, with one system's covariates or the fleet's mean rate."""
        process, log_ratio = self.process, None
        if process.covariates:
            systems = (
                np.arange(len(process.covariates[0].column)) if like is None else np.array([like])
            )
            systems = systems[:: max(1, len(systems) // 500)]
            columns = process.fixed | {name: x[:, None] for name, x in draws.items()}
            log_ratio = np.log(np.exp(process.log_rate_ratio(columns, systems)).mean(axis=-1))
        return SystemState.new(process, {**process.fixed, **draws}, (count,), log_ratio)


@dataclass(frozen=True)
class Ensemble:
    """The models to average over.

    Attributes
    ----------
    pm_types : tuple of str
        The types of PM whose effect is known.
    mean_gap, horizon : float
        The usual time between failures, and the greatest age observed; without data, stand-ins.
    """

    members: tuple[Member, ...]
    history: History | None
    pm_types: tuple[str, ...]
    mean_gap: float
    horizon: float
    seed: int
    notes: tuple[str, ...]

    @classmethod
    def of(cls, source: Source, pm_effect: Effect | None = None) -> Ensemble:
        """Gather a user's fit, comparison or fully fixed model."""
        if isinstance(source, RepairModel):
            return cls._known(source, pm_effect)
        if isinstance(source, Fit):
            fits, weights = {"fit": source}, np.ones(1)
        elif isinstance(source, Comparison):
            fits, weights = source.fits, source.table["probability"].to_numpy()
        else:
            raise BayesMaintError(
                f"Expected a Fit, a Comparison or a RepairModel, not {type(source).__name__}."
            )
        history, notes = source.history, []
        pm_types = history.pm_types or _stated_types([fit.model for fit in fits.values()])
        if pm_types and not history.pm_types:
            notes.append("The history has no PMs, so what a PM does is the model's assumption.")
        kept = np.cumsum(weights[::-1])[::-1] >= _NEGLIGIBLE
        if not kept.all():
            notes.append(
                f"The {(~kept).sum()} least probable models, under {_NEGLIGIBLE:.1%} together, "
                "are left out."
            )
        members = []
        for (name, fit), weight in zip(fits.items(), weights[kept], strict=False):
            process = _process(fit.model, pm_types, history.covariates, pm_effect)
            bound = BoundModel(process, history, priors=fit._saved_priors)
            members.append(Member(name, weight / weights[kept].sum(), process, bound, fit._draws))
        pm_types = (*pm_types, *[PLANNED] * (pm_effect is not None))
        scales = bound.mean_gap, bound.horizon
        return cls(tuple(members), history, pm_types, *scales, source.seed, tuple(notes))

    @classmethod
    def _known(cls, model: RepairModel, pm_effect: Effect | None) -> Ensemble:
        pm_types = tuple(model._preventive_by_type())
        process = _process(model, pm_types, None, pm_effect)
        if process.free:
            raise ModelError(
                f"The model leaves {', '.join(process.free)} free. Fit it to a history first, or "
                "fix every parameter."
            )
        with np.errstate(all="ignore"):
            cumulative_intensity = 0.1 ** np.arange(12.0)
            gaps = (
                process.baseline._gain_for(
                    process.fixed, 0 * cumulative_intensity, cumulative_intensity
                )
                / cumulative_intensity
            )
        gap = float(gaps[np.isfinite(gaps).argmax()])
        pm_types = (*pm_types, *[PLANNED] * (pm_effect is not None))
        return cls((Member("model", 1.0, process, None, {}),), None, pm_types, gap, 3 * gap, 0, ())

    @property
    def time_unit(self) -> str | None:
        """The unit of the times, if it is known."""
        return self.history.time_unit if self.history else None

    def generator(self, random_seed: Any) -> np.random.Generator:
        """Take the user's seed or else the source's, so that a saved result repeats itself."""
        return follow_up(self.seed, random_seed)

    def allot(self, draws: int) -> Iterator[tuple[Member, int]]:
        """Share draws out by weight."""
        edges = np.round(draws * np.cumsum([0, *(m.weight for m in self.members)])).astype(int)
        return ((m, int(n)) for m, n in zip(self.members, np.diff(edges), strict=True) if n)

    def index_of(self, system: str | None) -> int | None:
        """Find a system by its name."""
        names = self.history.systems if self.history else ()
        if system is not None and str(system) not in names:
            way_out = suggest(system, names[:20]) if names else "The model has no history."
            raise BayesMaintError(f"There is no system {system!r}. {way_out}")
        return None if system is None else names.index(str(system))

    def intervals(self, given: float | Mapping[str, float] | None) -> dict[int, float]:
        """Check a user's ``pm_interval``; a plain number is for the stated PM, if there is one."""
        if given is not None and not self.pm_types:
            raise BayesMaintError(_NO_PM_EFFECT)
        if given is not None and PLANNED in self.pm_types[-1:] and not isinstance(given, Mapping):
            given = {PLANNED: given}
        return pm_intervals(given, self.pm_types)

    def pm_code(self, pm_type: str | None) -> int:
        """Choose the PM of a policy: the one named, else the stated one, else the commonest."""
        if not self.pm_types:
            raise BayesMaintError(_NO_PM_EFFECT)
        if pm_type is not None or PLANNED in self.pm_types[-1:]:
            return pm_code(pm_type or PLANNED, self.pm_types)
        actions = events_of(self.history).action if self.history else np.zeros(0, int)
        return (
            CORRECTIVE + 1 + int(np.bincount(actions[actions > CORRECTIVE] - 1, None, 1).argmax())
        )

    def assumptions(self) -> Iterator[AssumptionWarning]:
        """Say what is drawn from a prior alone."""
        if unseen := dict.fromkeys(name for member in self.members for name in member.unseen):
            yield AssumptionWarning(
                f"The history says nothing about {', '.join(unseen)}: nothing was watched after "
                "such a repair. The prior is used as it stands; fix or narrow it if you know more."
            )


def _stated_types(models: list[RepairModel]) -> tuple[str, ...]:
    """Give the types of PM whose effect every model states, by values or priors of its own."""
    effects = [model._preventive_by_type() for model in models]
    stated = all(
        parameter.setting is not None
        for own in effects
        for effect in own.values()
        for parameter in effect._parameters()
    )
    acts = all(any(effect._changes for effect in own.values()) for own in effects)
    return tuple(effects[0]) if stated and acts and len(set(map(tuple, effects))) == 1 else ()


def _process(
    model: RepairModel, pm_types: tuple[str, ...], covariates: Any, pm_effect: Effect | None
) -> Process:
    process = model._process(pm_types, covariates)
    if pm_effect is None:
        return process
    # Building the model refuses an effect that cannot be paired with the others.
    dataclasses.replace(model, preventive={**model._preventive_by_type(), PLANNED: pm_effect})
    planned = Action(pm_effect, f"{PLANNED}_", "PM", (CORRECTIVE + 1 + len(pm_types),))
    return dataclasses.replace(process, actions=(*process.actions, planned))
