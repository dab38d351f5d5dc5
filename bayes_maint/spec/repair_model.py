"""The model as a user states it, and its spec format."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_maint.errors import HistoryError, ModelError, suggest
from bayes_maint.history.event_table import CORRECTIVE, EventTable
from bayes_maint.history.table import (
    UNTYPED_PM,
    History,
    events_of,
    pm_type_name,
)
from bayes_maint.model import spline  # noqa: F401  It adds its family to BASELINES.
from bayes_maint.model.action import Action
from bayes_maint.model.baselines import BASELINES, Baseline, Weibull, placed
from bayes_maint.model.change import require_pairing
from bayes_maint.model.drift import Drift, DriftPath
from bayes_maint.model.effects import EFFECTS, Effect, Minimal
from bayes_maint.model.parameters import (
    POSITIVE,
    REAL,
    as_table,
    build,
    entry,
    fill,
    name_of,
    settle,
    with_setting,
)
from bayes_maint.model.priors import Prior
from bayes_maint.model.process import Process
from bayes_maint.model.random_effects import Frailty
from bayes_maint.model.repeats import AFTER_PM, REPEAT, Repeats
from bayes_maint.model.varying import Varying
from bayes_maint.notices import Notice, emit
from bayes_maint.spec.matching import Columns, with_covariates, with_groupings

if TYPE_CHECKING:
    from bayes_maint.likelihood.bound import BoundModel

_TABLES = (
    "baseline",
    "corrective",
    "preventive",
    "covariates",
    "frailty",
    "drift",
    "repeats",
    "after_pm",
    "exposure",
    "mtbf",
    "about",
)
_OPTIONAL: dict[str, Any] = {
    "frailty": Frailty,
    "drift": Drift,
    "repeats": Repeats,
    "after_pm": Repeats,
}


@dataclass(frozen=True, repr=False)
class RepairModel:
    """A baseline intensity, and what corrective and preventive maintenance do to it.

    Parameters
    ----------
    baseline : baseline, default Weibull()
        The intensity of a new system.
    corrective : effect, default Minimal()
        The effect of the repair that follows each failure.
    preventive : effect or mapping of str to effect, optional
        The effect of every PM, or one for each type of PM. It is left out for a history with
        no such PM. Without it, PMs change nothing, and a warning says so.
    covariates : list of str, or mapping of str to float or prior, optional
        Columns of ``history.covariates`` that multiply the intensity. A value or a prior is for
        the log rate ratio, ``coef_<name>``. ``"log(name)"`` takes a column's logarithm. A column of
        the readings changes with time, and ``"season"`` is one wave a year in a dated log.
    frailty : Frailty, optional
        Lets the systems differ in ways that no covariate records.
    drift : Drift, optional
        Lets the whole fleet's intensity wander with age, or with the calendar.
    exposure : str, optional
        A column, such as a pipe's length, to which the intensity is in proportion. The baseline is
        then that of one unit of it.
    repeats : Repeats, optional
        Lets a repair miss the fault, so that the system soon fails again.
    after_pm : Repeats, optional
        The like after a PM of any type: failures that it finds, causes or was called by.
    mtbf : prior, optional
        A prior for the mean time between failures over the record, which then stands in for that
        of the baseline's ``scale`` or rate.

    Examples
    --------
    >>> import bayes_maint as bm
    >>> bm.RepairModel(bm.Weibull(shape=2), corrective=bm.Minimal(), preventive=bm.Perfect())
    RepairModel(Weibull(shape=2.0), corrective=Minimal(), preventive=Perfect())
    """

    baseline: Baseline = field(default_factory=Weibull)
    corrective: Effect = field(default_factory=Minimal)
    preventive: Effect | Mapping[str, Effect] | None = field(default=None, hash=False)
    covariates: Any = field(default=None, hash=False, kw_only=True)
    frailty: Frailty | None = field(default=None, kw_only=True)
    drift: Drift | None = field(default=None, kw_only=True)
    exposure: str | None = field(default=None, kw_only=True)
    repeats: Repeats | None = field(default=None, kw_only=True)
    after_pm: Repeats | None = field(default=None, kw_only=True)
    mtbf: Prior | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.exposure, str | None):
            raise ModelError(f"exposure must be the name of a column, not {self.exposure!r}.")
        object.__setattr__(self, "covariates", _covariate_settings(self.covariates))
        if self.mtbf is not None:
            object.__setattr__(self, "mtbf", settle("mtbf", self.mtbf, POSITIVE))
            if not isinstance(self.mtbf, Prior):
                raise ModelError("mtbf must be a prior, such as Prior.between(200, 2000).")
        for name, kind in _OPTIONAL.items():
            if not isinstance(given := getattr(self, name), kind | None):
                raise ModelError(f"{name} must be {kind.__name__}(...) or None, not {given!r}.")
        if isinstance(self.preventive, Mapping):
            by_type = {pm_type_name(name): effect for name, effect in self.preventive.items()}
            if len({pm_prefix(name) for name in by_type}) < len(self.preventive):
                raise ModelError("Two types of PM have almost the same name. Rename one.")
            object.__setattr__(self, "preventive", by_type or None)
        if not isinstance(self.baseline, Baseline):
            raise ModelError(
                f"baseline must be a baseline, such as Weibull(), not {self.baseline!r}."
            )
        effects = [self.corrective, *preventive_by_type(self).values()]
        for effect in effects:
            if not isinstance(effect, Effect):
                raise ModelError(f"A repair needs an effect, such as Kijima2(), not {effect!r}.")
        require_pairing((name_of(x), Action(x, "", "", ()).parts) for x in effects)

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> RepairModel:
        """Make a model from a spec.

        Parameters
        ----------
        spec : mapping
            The tables ``baseline``, ``corrective`` and, optionally, ``preventive``,
            ``covariates``, ``frailty``, ``drift``, ``repeats`` and ``after_pm``; and the name of
            an ``exposure``, and a prior for the ``mtbf``. A number fixes a parameter, a table gives
            its prior, and one left out gets the default prior.

        Returns
        -------
        RepairModel

        Examples
        --------
        >>> import bayes_maint as bm
        >>> spec = {"baseline": {"family": "weibull"}, "corrective": {"effect": "kijima2"}}
        >>> bm.RepairModel.from_dict(spec)
        RepairModel(Weibull(), corrective=Kijima2())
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
        optional = {
            name: fill(kind, f"[{name}]", table) if isinstance(table, Mapping) else table
            for name, kind in _OPTIONAL.items()
            for table in [spec.get(name)]
        }
        columns = {name: spec.get(name) for name in ("covariates", "exposure", "mtbf")}
        return cls(baseline, corrective, preventive, **columns, **optional)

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

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import bayes_maint as bm
        >>> spec = '''
        ...     baseline.family = "weibull"
        ...     corrective.effect = "kijima2"
        ...     '''
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "model.toml")
        ...     _ = path.write_text(spec)
        ...     bm.RepairModel.from_toml(path)
        RepairModel(Weibull(), corrective=Kijima2())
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

        Examples
        --------
        >>> import bayes_maint as bm
        >>> bm.RepairModel(bm.Weibull(100, 2)).to_dict()["baseline"]
        {'family': 'weibull', 'scale': 100.0, 'shape': 2.0}
        """
        spec: dict[str, Any] = {
            "baseline": as_table(self.baseline, "family"),
            "corrective": as_table(self.corrective, "effect"),
        }
        if isinstance(self.preventive, Mapping):
            spec["preventive"] = {n: as_table(x, "effect") for n, x in self.preventive.items()}
        elif self.preventive is not None:
            spec["preventive"] = as_table(self.preventive, "effect")
        if self.exposure:
            spec["exposure"] = self.exposure
        if self.mtbf:
            spec["mtbf"] = self.mtbf.to_dict()
        if self.covariates:
            spec["covariates"] = {name: entry(x) for name, x in self.covariates.items()}
        return spec | {n: as_table(getattr(self, n)) for n in _OPTIONAL if getattr(self, n)}

    def to_pymc(self, history: History, params: Mapping[str, Any] | None = None) -> Any:
        """Build the PyMC model of a history.

        Parameters
        ----------
        history : History
            The data.
        params : mapping of str to tensor or float, optional
            Variables of your own, to stand for free parameters: each a scalar, or a value for each
            of ``history.systems``. The rest is then added to the enclosing ``pm.Model``; ``{}``
            does that too. `Fit.from_draws` takes such a model's draws.

        Returns
        -------
        pymc.Model
            It has a variable for each free parameter, and the observed ``failure_time`` on the
            dimension ``spell``. Random factors are variables on the dimension ``repair``.

        Notes
        -----
        ``failure_time`` holds ages, which add up, so ArviZ's predictive PIT plots of it reject a
        true model. Use `Fit.to_arviz` for those.

        Examples
        --------
        >>> import bayes_maint as bm, pymc as pm
        >>> history = bm.example_history("aircon_24")
        >>> with pm.Model() as model:
        ...     shape = 1 + pm.Exponential("excess", 2)
        ...     _ = bm.RepairModel().to_pymc(history, params={"shape": shape})
        >>> [variable.name for variable in model.free_RVs]
        ['excess', 'scale']
        """
        from bayes_maint.graph.build import build_model

        model = self
        given = None if params is None else _require_params(params)
        for name, value in (given or {}).items():
            if np.ndim(value):
                model = varied(model, name, "system", pooled=False)
        bound = bind(model, history)
        emit(bound.assumptions())
        return build_model(bound, given)

    def __repr__(self) -> str:
        optional = {
            "preventive": self.preventive,
            "covariates": self.covariates,
            **{name: getattr(self, name) for name in (*_OPTIONAL, "exposure", "mtbf")},
        }
        rest = "".join(f", {name}={part!r}" for name, part in optional.items() if part)
        return f"RepairModel({self.baseline!r}, corrective={self.corrective!r}{rest})"


def preventive_by_type(model: RepairModel) -> Mapping[str, Effect]:
    """Give the effect of each type of PM that a model names."""
    if isinstance(model.preventive, Mapping):
        return model.preventive
    return {} if model.preventive is None else {UNTYPED_PM: model.preventive}


def varied(model: RepairModel, name: str, column: str, pooled: bool = True) -> RepairModel:
    """Let a free parameter vary by a column, around its prior; unchanged if the model has none."""

    def change(setting: Any) -> Any:
        is_free = setting is None or isinstance(setting, Prior)
        return Varying(column, setting, pooled=pooled) if is_free else setting

    return _with_changed(model, name, change)


def with_prior(model: RepairModel, name: str, prior: Prior) -> RepairModel:
    """Give a prior to a parameter that has the default one; unchanged if the model has none."""
    return _with_changed(model, name, lambda setting: prior if setting is None else setting)


def effects_by_type(model: RepairModel, pm_types: Sequence[str]) -> dict[str, Effect]:
    """Give the effect of each of these types of PM."""
    if isinstance(model.preventive, Mapping):
        return {name: model.preventive.get(name, Minimal()) for name in pm_types}
    return dict.fromkeys(pm_types, model.preventive or Minimal())


def _with_changed(model: RepairModel, name: str, change: Callable[[Any], Any]) -> RepairModel:
    def within(part: Any, prefix: str) -> Any:
        return part and with_setting(part, prefix, name, change)

    preventive: Any = {n: within(x, pm_prefix(n)) for n, x in preventive_by_type(model).items()}
    return replace(
        model,
        baseline=within(model.baseline, ""),
        corrective=within(model.corrective, "cm_"),
        preventive=preventive
        if isinstance(model.preventive, Mapping)
        else preventive.get(UNTYPED_PM),
        covariates={
            n: change(x) if f"coef_{n}" == name else x for n, x in model.covariates.items()
        },
        frailty=within(model.frailty, "frailty_"),
        repeats=within(model.repeats, REPEAT),
        after_pm=within(model.after_pm, AFTER_PM),
    )


def process_of(
    model: RepairModel,
    pm_types: Sequence[str],
    columns: Columns | None = None,
    ahead: float = 0.0,
    paths: Mapping[str, Any] | None = None,
) -> Process:
    """Match the effects to the types of PM, numbered on from the corrective repair.

    Without `columns` it has no covariates or levels. The last two are as in `with_covariates`.
    """
    actions = [Action(model.corrective, "cm_", "corrective repair", (CORRECTIVE,))]
    codes = {name: CORRECTIVE + 1 + index for index, name in enumerate(pm_types)}
    if isinstance(model.preventive, Mapping):
        for name, code in codes.items():
            if name not in model.preventive:
                raise ModelError(
                    f"There are PMs of type {name!r}, but the model has effects only for "
                    f"{', '.join(map(repr, model.preventive))}. Add [preventive.{name}], or "
                    "give one effect for all types."
                )
            label = "PM" if name == UNTYPED_PM else f"PM ({name})"
            actions.append(Action(model.preventive[name], pm_prefix(name), label, (code,)))
    elif (model.preventive or model.after_pm) and codes:
        actions.append(Action(model.preventive or Minimal(), "pm_", "PM", tuple(codes.values())))
    process = Process(
        model.baseline,
        tuple(actions),
        frailty=model.frailty,
        repeats=model.repeats,
        after_pm=model.after_pm,
        mtbf=model.mtbf,
    )
    if columns is None:
        return process
    process = replace(process, fleet_size=len(columns.systems))
    process = with_covariates(process, model.covariates, model.exposure, columns, ahead, paths)
    return with_groupings(process, columns)


def process_for(
    model: RepairModel,
    history: History,
    pm_types: Sequence[str],
    ahead: float = 0.0,
    paths: Mapping[str, Any] | None = None,
) -> Process:
    """Match a model to a history's systems, ages and clock too."""
    columns = Columns.of(history)
    events = events_of(history)
    process = process_of(model, pm_types, columns, ahead, paths)
    process = replace(process, baseline=placed(model.baseline, *_ages_seen(process, events)))
    if model.drift is None:
        return process
    offsets = columns.calendar.offsets if columns.calendar else None
    return replace(process, drift=DriftPath.over(model.drift, events, offsets))


def _ages_seen(process: Process, events: EventTable) -> tuple[np.ndarray, float]:
    """Give the virtual ages that failures may have had, and the greatest that was at risk.

    They lie between the time since a repair that took off any age, and one that took off all.
    """

    def since(repairs: list[int]) -> np.ndarray:
        born = events.first | np.roll(np.isin(process.action_of(events.action), repairs), 1)
        return events.stop - events.start[np.flatnonzero(born)[np.cumsum(born) - 1]]

    actions = list(enumerate(process.actions))
    most = since([i for i, action in actions if action.resets_age])
    least = since([i for i, action in actions if action.parts - {"intensity_factor"}])
    failed = events.failures > 0
    return np.append(least[failed], most[failed]), float(most[events.at_risk].max())


def checked_values(
    model: RepairModel, process: Process, params: Any, otherwise: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Check a user's values, passing over those for repairs that the process leaves out."""
    declared = process_of(model, list(preventive_by_type(model)))
    idle = {*declared.parameters, *declared.poolings} - {*process.parameters, *process.poolings}
    given = {} if params is None else _require_params(params)
    return process.checked({name: x for name, x in given.items() if name not in idle}, otherwise)


def bind(model: Any, history: Any, priors: Mapping[str, Any] | None = None) -> BoundModel:
    """Check a user's model and history, and bind the one to the other."""
    from bayes_maint.likelihood.bound import BoundModel

    require_model(model)
    require_history(history)
    assumed = []
    if model.preventive is None and model.after_pm is None and history.n_pms:
        assumed.append(
            Notice(
                "pm_without_effect",
                "The history has PMs but the model gives them no effect, so they change nothing. "
                "Give a preventive effect; minimal says that you mean this.",
            )
        )
    process = process_for(model, history, history.pm_types)
    level = process.parameters.get(process.level)
    if model.mtbf and (level is None or level.setting is not None):
        raise ModelError(
            "A prior for the MTBF takes the place of that of the baseline's scale or rate. This "
            "model has no such parameter, or states it already. Give one of the two."
        )
    if events_of(history).counted.any():
        _require_poisson_counts(process)
    return BoundModel(process.identified_by(events_of(history)), history, tuple(assumed), priors)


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


def _require_params(params: Any) -> dict[str, Any]:
    if not hasattr(params, "items"):
        raise ModelError(f"params must be a dict of names and numbers, not {params!r}.")
    return dict(params.items())


def _require_poisson_counts(process: Process) -> None:
    needs_times = process.latent_actions or process.drift or process.excitations
    if needs_times or not process.repairs_minimally:
        raise ModelError(
            "Failures were counted by period, and this model needs their times. Counts allow "
            "minimal repair, PM with a fixed effect, covariates and a frailty."
        )


def _covariate_settings(given: Any) -> dict[str, Any]:
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple):
        given = dict.fromkeys(given)
    if not isinstance(given, Mapping | None):
        raise ModelError(
            f"covariates must be a list of columns, or a table of them, not {given!r}."
        )
    return {str(name): settle(f"coef_{name}", x, REAL) for name, x in (given or {}).items()}


def pm_prefix(pm_type: str) -> str:
    """Give what the names of a type of PM's parameters begin with."""
    return "pm_" if pm_type == UNTYPED_PM else "pm_" + re.sub(r"\W+", "_", pm_type) + "_"


def _is_by_type(table: Any) -> bool:
    if not isinstance(table, Mapping) or not table:
        return False
    return all(
        isinstance(v, Mapping) and not {"dist", "random", "varying"} & v.keys()
        for v in table.values()
    )


def _in_table(name: str, kinds: Mapping[str, type[Any]], selector: str, table: Any) -> Any:
    try:
        return build(kinds, selector, table)
    except ModelError as error:
        raise ModelError(f"[{name}] {error}") from None
