"""Parameters as a paper writes them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayes_maint.errors import BayesMaintError
from bayes_maint.model.parameters import name_of
from bayes_maint.model.process import Process

_LETTERS = {("age_factor", "Beta"): "uv", ("hazard_factor", "Gamma"): "ec"}


def in_notation(
    notation: str | None, process: Process, draws: Mapping[str, np.ndarray]
) -> Mapping[str, np.ndarray]:
    """Rewrite the draws; letters take their action's prefix if several actions have them."""
    if notation is None:
        return draws
    if notation != "zhang_xie":
        raise BayesMaintError(f"notation must be 'zhang_xie' or None, not {notation!r}.")
    values, left = {**process.fixed, **draws}, dict(draws)
    found: dict[str, np.ndarray] = {}
    if name_of(process.baseline) == "weibull":
        found |= {
            "w": 1 / left.pop("scale", values["scale"]),
            "tau": left.pop("shape", values["shape"]),
        }
    varying = [action for action in process.actions if action.random]
    for action in varying:
        for name, random_effect in action.random.items():
            if letters := _LETTERS.get((name.removeprefix(action.prefix), random_effect.family)):
                arguments = random_effect.arguments(values)
                prefix = action.prefix if len(varying) > 1 else ""
                found |= {prefix + c: x for c, x in zip(letters, arguments, strict=True)}
                left = {n: x for n, x in left.items() if not n.startswith(name + "_")}
    return {name: x for name, x in found.items() if np.ndim(x)} | left
