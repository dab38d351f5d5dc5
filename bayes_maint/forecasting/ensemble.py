"""What a decision rests on: one or several models, each with its weight and its draws."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bayes_maint.errors import (
    BayesMaintError,
    ModelError,
    follow_up,
    require_choice,
    suggest,
)
from bayes_maint.forecasting.member import Member, at_levels
from bayes_maint.forecasting.modes import FailureModes
from bayes_maint.forecasting.practice import Practice
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import (
    UNTYPED_PM,
    History,
    events_of,
    has_one_life,
    pm_on_condition_of,
)
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.likelihood.bound import BoundModel
from bayes_maint.model.action import Action
from bayes_maint.model.covariates import SEASON_TERMS
from bayes_maint.model.effects import Effect
from bayes_maint.model.intensity import State, interval_length
from bayes_maint.model.process import Process
from bayes_maint.model.varying import Varying
from bayes_maint.notices import Notice
from bayes_maint.selection.comparison import Comparison, is_default_set, is_informed, keys_of
from bayes_maint.simulation.design import pm_code, pm_intervals
from bayes_maint.simulation.routine import Routine, Task
from bayes_maint.spec.keys import Key
from bayes_maint.spec.repair_model import RepairModel, preventive_by_type, process_for, process_of

Source: TypeAlias = Fit | Comparison | RepairModel

PmInterval: TypeAlias = float | Mapping[str, float] | str | None

PLANNED = "planned"
CURRENT = "current"
"""The ``pm_interval`` under which every type of PM goes on as in the record."""
_NEGLIGIBLE = 1e-3  # Four of the usual 4,000 futures.
_NO_PM_EFFECT = (
    "The history has no PMs after age 0, so it cannot tell what one does. State that with "
    "pm_effect, as in bm.Kijima2(0.5), or with --pm-age-factor."
)


@dataclass(frozen=True)
class Ensemble:
    """The models to average over.

    Attributes
    ----------
    pm_types : tuple of str
        The types of PM whose effect is known.
    mean_gap, horizon : float
        The usual time between failures, and the greatest age observed; without data, stand-ins.
    is_informed : bool
        Whether the user's knowledge, or an earlier fleet, can stand in for failures on record.
    """

    members: tuple[Member, ...]
    history: History | None
    pm_types: tuple[str, ...]
    mean_gap: float
    horizon: float
    seed: int
    notes: tuple[str, ...]
    is_informed: bool = False

    @classmethod
    def of(
        cls,
        source: Source,
        pm_effect: Effect | None = None,
        ahead: float = 0.0,
        given: Mapping[str, Any] | None = None,
        negligible: float = _NEGLIGIBLE,
    ) -> Ensemble:
        """Gather a user's fit, comparison or fully fixed model, for so much time ahead.

        `given` are the values of columns from today on, as `forecast` takes them. The least
        probable models are left out, up to a `negligible` probability together.
        """
        given = given or {}
        if isinstance(source, RepairModel):
            return cls._known(source, pm_effect)
        if isinstance(source, Fit):
            fits = {Key("fit"): source}
            weights = np.ones(1)
        elif isinstance(source, Comparison):
            fits = {key: source.fits[name] for name, key in keys_of(source).items()}
            weights = source.table["probability"].to_numpy()
        elif isinstance(source, FailureModes):
            raise BayesMaintError(
                "Failure modes together give forecasts and policies only. For this, take one of "
                "their sources."
            )
        else:
            raise BayesMaintError(
                f"Expected a Fit, a Comparison or a RepairModel, not {type(source).__name__}."
            )
        history = source.history
        notes = list[str]()
        stated = _stated_types([fit.model for fit in fits.values()])
        events = events_of(history)
        pm_types = history.pm_types or stated
        if history.pm_types and not (
            stated or pm_effect or events.stop[events.action > CORRECTIVE].any()
        ):
            text = "The history's PMs were all at age 0, so it cannot tell what one does."
            notes.append(Notice("effect_from_prior", text))
            fitted = (x for fit in fits.values() for x in posterior_of(fit).bound.process.actions)
            pm_types = pm_types if any(CORRECTIVE not in x.codes for x in fitted) else ()
        kept = np.cumsum(weights[::-1])[::-1] >= negligible
        if not kept.all():
            notes.append(
                f"The {(~kept).sum()} least probable models, under {negligible:.1%} together, "
                "are left out."
            )
        # A model that a user names is taken as it is stated.
        may_forget = isinstance(source, Comparison) and is_default_set(source)
        members = []
        for (key, fit), weight in zip(fits.items(), weights[kept], strict=False):
            process = _with_planned(
                process_for(fit.model, history, pm_types, ahead, given),
                fit.model,
                pm_types,
                pm_effect,
            )
            process = at_levels(process, given, of_systems=False)
            bound = BoundModel(process, history, priors=fit.priors).with_bounded_compounding()
            drift = process.drift and process.drift.extended(process.drift.end + ahead)
            process = dataclasses.replace(bound.process, drift=drift)
            share = weight / weights[kept].sum()
            members.append(Member(key, share, process, bound, posterior_of(fit).draws, may_forget))
        pm_types = (*pm_types, *([PLANNED] if pm_effect is not None else []))
        informed = isinstance(source, Comparison) and is_informed(source)
        scales = bound.mean_gap, bound.horizon
        return cls(tuple(members), history, pm_types, *scales, source.seed, tuple(notes), informed)

    @classmethod
    def _known(cls, model: RepairModel, pm_effect: Effect | None) -> Ensemble:
        pm_types = tuple(preventive_by_type(model))
        process = _with_planned(process_of(model, pm_types), model, pm_types, pm_effect)
        if model.drift:
            raise ModelError("A drift's steps are not known. Fit the model to a history first.")
        if process.free:
            raise ModelError(
                f"The model leaves {', '.join(process.free)} free. Fit it to a history first, or "
                "fix every parameter."
            )
        gap = known_gap(process)
        pm_types = (*pm_types, *([PLANNED] if pm_effect is not None else []))
        return cls(
            (Member(Key("model"), 1.0, process, None, process.point({})),),
            None,
            pm_types,
            gap,
            3 * gap,
            0,
            (),
        )

    @property
    def time_unit(self) -> str | None:
        """The unit of the times, if it is known."""
        return self.history.time_unit if self.history else None

    @property
    def columns(self) -> list[str]:
        """The columns on which some model depends."""
        processes = [member.process for member in self.members]
        terms = [
            x.source for own in processes for x in own.covariates if x.source not in SEASON_TERMS
        ]
        return list(
            dict.fromkeys([*terms, *(column for own in processes for column in own.groupings)])
        )

    def about_columns(self, given: Mapping[str, Any]) -> Iterator[str]:
        """Say what is assumed of the columns that are not `given`, and which levels are new."""
        processes = [member.process for member in self.members]
        changing = {x.source for own in processes for x in own.covariates if x.changes}
        groupings = {column: x for own in processes for column, x in own.groupings.items()}
        for column in self.columns:
            if column in changing and column not in given:
                yield f"Each system keeps its last value of {column}. Give covariates= for a path."
            elif column in groupings and column not in given and groupings[column].rosters:
                yield f"Repairs to come are shared among the levels of {column} as so far."
            elif column in groupings and column in given:
                member = next(m for m in self.members if column in m.process.groupings)
                if member.is_new(column, given[column]):
                    yield (
                        f"No {column} {given[column]!r} is on record, so it is drawn from the "
                        "spread between those that are."
                    )

    def generator(self, random_seed: Any) -> np.random.Generator:
        """Take the user's seed or else the source's, so that a saved result repeats itself."""
        return follow_up(self.seed, random_seed)

    def allot(self, draws: int) -> Iterator[tuple[Member, int]]:
        """Share draws out by weight."""
        edges = np.round(draws * np.cumsum([0, *(m.weight for m in self.members)])).astype(int)
        return ((m, int(n)) for m, n in zip(self.members, np.diff(edges), strict=True) if n)

    def interleaving(self, draws: int) -> np.ndarray:
        """Order the draws of `allot` so that every batch has each model's share, as errors need."""
        shares = [(np.arange(count) + 0.5) / count for _, count in self.allot(draws)]
        return np.argsort(np.concatenate(shares), kind="stable")

    def index_of(self, system: str | None) -> int | None:
        """Find a system by its name."""
        names = self.history.systems if self.history else ()
        if system is not None and str(system) not in names:
            way_out = suggest(system, names[:20]) if names else "The model has no history."
            raise BayesMaintError(f"There is no system {system!r}. {way_out}")
        return None if system is None else names.index(str(system))

    @cached_property
    def on_condition(self) -> frozenset[int]:
        """The codes of the PMs that are done on condition."""
        names = pm_on_condition_of(self.history) if self.history else ()
        return frozenset(c for c, x in enumerate(self.pm_types, CORRECTIVE + 1) if x in names)

    @property
    def has_one_life(self) -> bool:
        """Whether a unit can fail only once."""
        return self.history is not None and has_one_life(self.history)

    @property
    def virtual_age_matters(self) -> bool:
        """Whether the leading model probably wears, and has repairs that are seen to cut the age.

        Only then can a limit on the virtual age beat a clock.
        """
        leader = self.members[0]
        index = leader.process.action_of(CORRECTIVE)
        cuts = index >= 0 and leader.process.actions[index].parts & {"age_factor", "renews"}
        return bool(cuts) and leader.wear(self.mean_gap, self.horizon) > 0.5

    @cached_property
    def present(self) -> Practice:
        """What the history shows the plant doing now."""
        return Practice.of(events_of(self.history)) if self.history else Practice()

    def practice(self, given: PmInterval) -> Practice:
        """Check a user's ``pm_interval``; a plain number is for the stated PM, if there is one."""
        if isinstance(given, str):
            require_choice("pm_interval", given, [CURRENT])
            return self.present
        if given is not None and not self.pm_types:
            raise BayesMaintError(_NO_PM_EFFECT)
        if given is not None and PLANNED in self.pm_types[-1:] and not isinstance(given, Mapping):
            given = {PLANNED: given}
        intervals = pm_intervals(given, self.pm_types)
        for code in intervals.keys() & self.on_condition:
            raise BayesMaintError(
                f"The PM {self.pm_types[code - CORRECTIVE - 1]!r} is done on condition, so the log "
                "cannot tell what it would do at an interval. Leave it out of pm_interval."
            )
        # Nor can it tell what would fail without such PM, so that goes on in any case.
        present = self.present if self.on_condition else Practice()
        called = [task for task in present.pms.tasks if task.action in self.on_condition]
        planned = [Task(code, interval) for code, interval in intervals.items()]
        pace = {code: x for code, x in present.pace.items() if code in self.on_condition}
        return Practice(Routine((*called, *planned)), pace)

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

    @property
    def notes_on_pm(self) -> tuple[Notice, ...]:
        """What must be said wherever a PM is planned."""
        if self.history and not self.history.pm_types and PLANNED not in self.pm_types:
            text = "The history has no PMs, so what a PM does is the model's assumption."
            return (Notice("effect_from_prior", text),)
        return ()

    def commonest_pm(self) -> str:
        """Name the PM that a textbook policy would do, as the present practice calls it."""
        name = self.pm_types[self.pm_code(None) - CORRECTIVE - 1]
        if name != PLANNED:
            return name
        on_record = [
            task.action for task in self.present.pms.tasks if task.action < len(self.pm_types)
        ]
        return self.pm_types[on_record[-1] - CORRECTIVE - 1] if on_record else UNTYPED_PM

    def assumptions(self) -> Iterator[Notice]:
        """Say what is drawn from a prior alone."""
        if unseen := dict.fromkeys(name for member in self.members for name in member.unseen):
            yield Notice(
                "effect_from_prior",
                f"The history says nothing about {', '.join(unseen)}: no running time is on "
                "record after such a repair. The prior is used as it stands; fix or narrow it if "
                "you know more.",
                parameters=list(unseen),
            )


@np.errstate(all="ignore")
def known_gap(process: Process) -> float:
    """Give about the time to a first failure, under a model that fixes every parameter."""
    # A hazard that fades may never give one failure, so ever smaller shares are tried.
    shares = 0.1 ** np.arange(12.0)
    values = process.typical(process.point({}))
    gaps = interval_length(process.baseline, values, State(0 * shares), shares) / shares
    return float(gaps[np.isfinite(gaps).argmax()])


def _stated_types(models: list[RepairModel]) -> tuple[str, ...]:
    """Give the types of PM whose effect every model states, by values or priors of its own."""
    effects = [preventive_by_type(model) for model in models]
    stated = all(
        parameter.setting is not None
        for own in effects
        for effect in own.values()
        for parameter in Action(effect, "", "", ()).parameters
    )
    acts = all(any(Action(effect, "", "", ()).parts for effect in own.values()) for own in effects)
    return tuple(effects[0]) if stated and acts and len(set(map(tuple, effects))) == 1 else ()


def _with_planned(
    process: Process, model: RepairModel, pm_types: tuple[str, ...], pm_effect: Effect | None
) -> Process:
    if pm_effect is None:
        return process
    if any(isinstance(x.setting, Varying) for x in Action(pm_effect, "", "", ()).parameters):
        raise ModelError("pm_effect states what a PM does, so it cannot be Varying.")
    # Building the model refuses an effect that cannot be paired with the others.
    dataclasses.replace(model, preventive={**preventive_by_type(model), PLANNED: pm_effect})
    planned = Action(pm_effect, f"{PLANNED}_", "PM", (CORRECTIVE + 1 + len(pm_types),))
    return dataclasses.replace(process, actions=(*process.actions, planned))
