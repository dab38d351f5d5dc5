"""The model as a user states it, and its spec format."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_maint.errors import AssumptionWarning, HistoryError, ModelError, emit, suggest
from bayes_maint.history.table import UNTYPED_PM, History
from bayes_maint.history.timeline import CORRECTIVE
from bayes_maint.process.baselines import BASELINES, Baseline, Weibull
from bayes_maint.process.effects import ARI, EFFECTS, Effect, Minimal, Perfect
from bayes_maint.process.parameters import build
from bayes_maint.process.process import Action, Process

if TYPE_CHECKING:
    from bayes_maint.process.posed import Posed

_TABLES = ("baseline", "corrective", "preventive", "about")


@dataclass(frozen=True, repr=False)
class RepairModel:
    """A baseline intensity, and what corrective and preventive maintenance do to it.

    Parameters
    ----------
    baseline : Weibull or LogLinear, default Weibull()
        The intensity of a new system.
    corrective : effect, default Minimal()
        The effect of the repair that follows each failure.
    preventive : effect or mapping of str to effect, optional
        The effect of every PM, or one for each type of PM. It is left out for a history with
        no such PM. Without it, PMs change nothing, and a warning says so.

    Examples
    --------
    >>> RepairModel(Weibull(shape=2), corrective=Minimal(), preventive=Perfect())
    RepairModel(Weibull(shape=2.0), corrective=Minimal(), preventive=Perfect())
    """

    baseline: Baseline = field(default_factory=Weibull)
    corrective: Effect = field(default_factory=Minimal)
    preventive: Effect | Mapping[str, Effect] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if isinstance(self.preventive, Mapping):
            by_type = {pm_type_name(name): effect for name, effect in self.preventive.items()}
            if len({_pm_prefix(name) for name in by_type}) < len(self.preventive):
                raise ModelError("Two types of PM have almost the same name. Rename one.")
            object.__setattr__(self, "preventive", by_type or None)
        if not isinstance(self.baseline, Baseline):
            raise ModelError(
                f"baseline must be a baseline, such as Weibull(), not {self.baseline!r}."
            )
        effects = [self.corrective, *self._preventive_by_type().values()]
        for effect in effects:
            if not isinstance(effect, Effect):
                raise ModelError(f"A repair needs an effect, such as Kijima2(), not {effect!r}.")
        strangers = [e for e in effects if not isinstance(e, ARI | Minimal | Perfect)]
        if strangers and any(isinstance(effect, ARI) for effect in effects):
            raise ModelError(
                f"ari cannot be paired with {strangers[0]._name}: it reduces the intensity at the "
                "true age. Pair it with minimal, perfect or ari."
            )

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> RepairModel:
        """Make a model from a spec.

        Parameters
        ----------
        spec : mapping
            The tables ``baseline``, ``corrective`` and, optionally, ``preventive``. In them a
            number fixes a parameter, a table gives its prior, and a parameter that is left out
            gets the default prior.

        Returns
        -------
        RepairModel
        """
        if not isinstance(spec, Mapping):
            raise ModelError(f"A spec is a dict of tables, not {type(spec).__name__}.")
        for key in spec.keys() - _TABLES:
            raise ModelError(f"A spec has no table [{key}]. {suggest(key, _TABLES)}")
        baseline = _in_table("baseline", BASELINES, "family", spec.get("baseline"))
        corrective = _in_table("corrective", EFFECTS, "effect", spec.get("corrective"))
        preventive = spec.get("preventive")
        if _is_by_type(preventive):
            preventive = {
                name: _in_table(f"preventive.{name}", EFFECTS, "effect", table)
                for name, table in preventive.items()  # type: ignore[union-attr]
            }
        elif preventive is not None:
            preventive = _in_table("preventive", EFFECTS, "effect", preventive)
        return cls(baseline, corrective, preventive)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> RepairModel:
        """Make a model from a spec file.

        Parameters
        ----------
        path : path
            A TOML file with the tables that `from_dict` takes.

        Returns
        -------
        RepairModel
        """
        try:
            return cls.from_dict(tomllib.loads(Path(path).read_text(encoding="utf-8-sig")))
        except OSError as error:
            raise ModelError(
                f"{path}: cannot be read ({error.strerror}). Check the path."
            ) from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise ModelError(f"{path}: {error}. A spec must be valid TOML, in UTF-8.") from None
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        """Write the model as a spec.

        Returns
        -------
        dict
            What `from_dict` turns back into an equal model.
        """

        def table(effect: Effect) -> dict[str, Any]:
            return {"effect": effect._name, **effect._entries()}

        spec: dict[str, Any] = {
            "baseline": {"family": self.baseline._family, **self.baseline._entries()},
            "corrective": table(self.corrective),
        }
        if isinstance(self.preventive, Mapping):
            spec["preventive"] = {name: table(effect) for name, effect in self.preventive.items()}
        elif self.preventive is not None:
            spec["preventive"] = table(self.preventive)
        return spec

    def to_pymc(self, history: History) -> Any:
        """Build the PyMC model of a history.

        Parameters
        ----------
        history : History

        Returns
        -------
        pymc.Model
            It has a variable for each free parameter, and the observed ``failure_time`` on the
            dimension ``spell``.
        """
        from bayes_maint.graph.build import build_model

        posed = pose(self, history)
        emit(posed.assumptions())
        return build_model(posed)

    def _preventive_by_type(self) -> Mapping[str, Effect]:
        if isinstance(self.preventive, Mapping):
            return self.preventive
        return {} if self.preventive is None else {UNTYPED_PM: self.preventive}

    def _process(self, pm_types: Sequence[str]) -> Process:
        """Match the effects to the types of PM, numbered on from the corrective repair."""
        actions = [Action(self.corrective, "cm_", "corrective repair", (CORRECTIVE,))]
        codes = {name: CORRECTIVE + 1 + place for place, name in enumerate(pm_types)}
        if isinstance(self.preventive, Mapping):
            for name, code in codes.items():
                if name not in self.preventive:
                    raise ModelError(
                        f"There are PMs of type {name!r}, but the model has effects only for "
                        f"{', '.join(map(repr, self.preventive))}. Add [preventive.{name}], or "
                        "give one effect for all types."
                    )
                label = "PM" if name == UNTYPED_PM else f"PM ({name})"
                actions.append(Action(self.preventive[name], _pm_prefix(name), label, (code,)))
        elif self.preventive is not None and codes:
            actions.append(Action(self.preventive, "pm_", "PM", tuple(codes.values())))
        return Process(self.baseline, tuple(actions))

    def _without_idle(self, params: Any, pm_types: Sequence[str]) -> dict[str, Any]:
        """Drop a user's values for PMs that do not occur."""
        if params is None:
            return {}
        if not hasattr(params, "items"):
            raise ModelError(f"params must be a dict of names and numbers, not {params!r}.")
        declared = self._process(list(self._preventive_by_type())).parameters
        idle = declared.keys() - self._process(pm_types).parameters
        return {name: value for name, value in params.items() if name not in idle}

    def __repr__(self) -> str:
        preventive = "" if self.preventive is None else f", preventive={self.preventive!r}"
        return f"RepairModel({self.baseline!r}, corrective={self.corrective!r}{preventive})"


def pose(model: RepairModel, history: History) -> Posed:
    """Check a user's model and history, and put the one to the other."""
    from bayes_maint.process.posed import Posed

    require_model(model)
    require_history(history)
    assumed = []
    if model.preventive is None and history.n_pms:
        assumed.append(
            AssumptionWarning(
                "The history has PMs but the model gives them no effect, so they change nothing. "
                "Give a preventive effect; minimal says that you mean this."
            )
        )
    return Posed(model._process(history.pm_types), history, tuple(assumed))


def require_model(model: Any) -> RepairModel:
    """Refuse anything but a model."""
    if not isinstance(model, RepairModel):
        raise ModelError(
            f"Expected a RepairModel, not {type(model).__name__}. Take one from bm.catalog, or "
            "build one with bm.RepairModel."
        )
    return model


def require_history(history: Any) -> History:
    """Refuse anything but a history."""
    if not isinstance(history, History):
        raise HistoryError(
            f"Expected a History, not {type(history).__name__}. Read it with bm.read_history first."
        )
    return history


def pm_type_name(name: Any) -> str:
    """Spell a type of PM as a history does."""
    return " ".join(str(name).lower().split())


def _pm_prefix(pm_type: str) -> str:
    return "pm_" if pm_type == UNTYPED_PM else "pm_" + re.sub(r"\W+", "_", pm_type) + "_"


def _is_by_type(table: Any) -> bool:
    if not isinstance(table, Mapping) or not table:
        return False
    return all(isinstance(v, Mapping) and not {"dist", "random"} & v.keys() for v in table.values())


def _in_table(name: str, kinds: Mapping[str, type[Any]], selector: str, table: Any) -> Any:
    try:
        return build(kinds, selector, table)
    except ModelError as error:
        raise ModelError(f"[{name}] {error}") from None
