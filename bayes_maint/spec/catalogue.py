"""The named models: one spec file each, findable under the literature's names."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from bayes_maint.errors import ModelError, nearest, suggest
from bayes_maint.spec.repair_model import RepairModel

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout has it alongside.
_FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"


class _UnknownModelError(ModelError, KeyError):
    __str__ = ModelError.__str__


class Catalog(Mapping[str, RepairModel]):
    """The named models. Case, spaces and punctuation in a name do not matter."""

    @cached_property
    def _specs(self) -> dict[str, dict[str, Any]]:
        paths = sorted(_FOLDER.glob("*.toml"))
        return {path.stem: tomllib.loads(path.read_text(encoding="utf-8")) for path in paths}

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {
            spelling: name
            for name, spec in self._specs.items()
            for spelling in (name, *spec["about"]["also_called"])
        }

    def __getitem__(self, name: str) -> RepairModel:
        return RepairModel.from_dict(self._specs[canonical_name(name)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._specs)

    def __len__(self) -> int:
        return len(self._specs)

    def __repr__(self) -> str:
        width = max(map(len, self)) + 2
        return "\n".join(
            f"{name:{width}}{spec['about']['name']}\n"
            f"{'':{width}}{spec['about']['title']}\n"
            f"{'':{width}}also: {', '.join(spec['about']['also_called'])}"
            for name, spec in self._specs.items()
        )


def canonical_name(wanted: object) -> str:
    """Give the catalogue's own name for a model."""
    for spelling, name in catalog._spellings.items():
        if _bare(spelling) == _bare(wanted):
            return name
    is_near = nearest(wanted, catalog._spellings) is not None
    way_out = suggest(wanted, catalog._spellings if is_near else catalog)
    raise _UnknownModelError(f"No model in the catalogue is called {wanted!r}. {way_out}")


def about(name: object) -> dict[str, Any] | None:
    """Give the catalogue's account of a model, if this is its own name for one."""
    return catalog._specs[name]["about"] if name in catalog._specs else None


def _bare(name: object) -> str:
    return re.sub(r"[\W_]+", "", str(name).lower().replace("∞", "inf"))


catalog = Catalog()
