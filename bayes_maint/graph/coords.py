"""The dimensions that a history adds to the current PyMC model."""

from __future__ import annotations

from collections.abc import Iterable

from bayes_maint._compat import pm
from bayes_maint.errors import ModelError


def dimension(name: str) -> str:
    """Give a dimension's name. PyMC's submodels share theirs, so ours take the submodel's name."""
    return pm.modelcontext(None).name_for(name)


def add_dimension(name: str, labels: Iterable[str]) -> str:
    """Add a dimension, unless the model has it already, and give its name."""
    model = pm.modelcontext(None)
    own = dimension(name)
    wanted = tuple(labels)
    if own not in model.coords:
        model.add_coord(own, wanted)
    elif tuple(map(str, model.coords[own] or ())) != wanted:
        raise ModelError(
            f"The enclosing model has a coordinate {own!r} with other labels than this history's, "
            f"or in another order. The history's begin {', '.join(wanted[:3])}; its systems are "
            "history.systems. Use those, or call to_pymc within pm.Model(name=...)."
        )
    return own
