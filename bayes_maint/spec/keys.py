"""Which model a row of a comparison is, and what a reader should call it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from bayes_maint.model.effects import Minimal
from bayes_maint.model.parameters import generic, name_of
from bayes_maint.model.process import Process
from bayes_maint.spec.catalogue import about, catalog
from bayes_maint.spec.repair_model import RepairModel, preventive_by_type

EXTENSIONS = {
    "frailty": "systems differ",
    "covariates": "columns matter",
    "season": "seasonal",
    "modified": "modification matters",
    "drift": "fleet drifts",
    "repeats": "repeat failures",
    "after_pm": "failures after PM",
    "earlier": "as the earlier fleet",
    "varying": "levels differ",
}
"""What a twin may add to a model, and the words for that."""


@dataclass(frozen=True)
class Key:
    """A model's plain form, and how this twin of it differs. Its name follows from these.

    Attributes
    ----------
    plain : str
        The name that the user or the catalogue gave.
    extensions : tuple of str
        Those of `EXTENSIONS` that it adds.
    only : str or None
        The one type of PM that acts, if the others are taken to do nothing.
    """

    plain: Any
    extensions: tuple[str, ...] = ()
    only: str | None = None

    @property
    def name(self) -> Any:
        """Its code name, as in ``minimal+frailty+drift``."""
        parts = [*([f"only_{self.only}"] if self.only else []), *self.extensions]
        return "+".join([str(self.plain), *parts]) if parts else self.plain

    @property
    def changes(self) -> frozenset[object]:
        """The steps that lead to it from its plain form."""
        return frozenset([*self.extensions, *([("only", self.only)] if self.only else [])])

    def extended(self, *added: str) -> Key:
        """Give the key of a twin that adds more extensions."""
        every = {*self.extensions, *added}
        return replace(self, extensions=tuple(name for name in EXTENSIONS if name in every))


def human_name(key: Key, model: RepairModel | Process) -> str:
    """Name a model for a reader, as in "constant rate, systems differ".

    A user's own model keeps its name, even one that the catalogue has too.
    """
    return ", ".join([plain_name(key, model), *_in_words(key)])


def quoted_name(key: Key, model: RepairModel | Process) -> str:
    """Name a model within a sentence, where a phrase needs quotation marks and a label does not."""
    human = human_name(key, model)
    return human if human == str(key.name) else f'"{human}"'


def plain_name(key: Key, model: RepairModel | Process, quoted: bool = False) -> str:
    """Name a model for a reader without what its twin adds."""
    if (listed := _about(key, model)) is None:
        return str(key.plain)
    return f'"{listed["name"]}"' if quoted else listed["name"]


def title_of(key: Key, model: RepairModel) -> str:
    """Describe a model: by its title if it is the catalogue's, else by its parts."""
    if listed := _about(key, model):
        return "; ".join([listed["title"], *_in_words(key)])
    pms = dict.fromkeys(name_of(effect) for effect in preventive_by_type(model).values())
    parts = [f"{name_of(model.baseline)} baseline", f"{name_of(model.corrective)} repair"]
    if pms:
        parts.append(f"{' and '.join(pms)} PM")
    return ", ".join(parts)


def _in_words(key: Key) -> list[str]:
    only = [f"of the PMs only {key.only} acts"] if key.only else []
    return [*only, *(EXTENSIONS[extension] for extension in key.extensions)]


def _about(key: Key, model: RepairModel | Process) -> dict[str, Any] | None:
    """Give the catalogue's account of a plain form, unless the model is another than it lists."""
    if (found := about(key.plain)) is None:
        return None
    listed = catalog[key.plain]
    corrective = generic(listed.corrective)
    preventive = generic(listed.preventive)
    of_pm = [preventive, Minimal()] if key.only else [preventive]
    if isinstance(model, RepairModel):
        pms = map(generic, preventive_by_type(model).values())
        same = generic(model.corrective) == corrective and all(x in of_pm for x in pms)
    else:
        # A PM that is only planned may have any effect.
        fitted = [x for x in model.actions if x.prefix.startswith(("cm_", "pm_"))]
        same = all(generic(x.effect) in (corrective, *of_pm) for x in fitted)
    return found if same and generic(model.baseline) == generic(listed.baseline) else None
