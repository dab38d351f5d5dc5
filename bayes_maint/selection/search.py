"""Searching the default set, so that twins with no chance are never fitted."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from bayes_maint.inference.estimate import Pilot
from bayes_maint.selection.candidates import CONSTANT, Candidates

# As in Madigan and Raftery's Occam's window, in log odds behind the leader. A twin is tried if it
# could come within the first, or is one extension from a model that is within the second.
_PROMISING, _LEADING = math.log(300), math.log(10)

Pilots = dict[str, Pilot | str]


def explore(candidates: Candidates, run: Callable[[list[str]], Pilots]) -> Pilots:
    """Pilot the required models, and then their promising twins until there are no more."""
    pilots, names = Pilots(), candidates.required
    while names:
        pilots |= run(names)
        evidence = {name: x.log_evidence for name, x in pilots.items() if isinstance(x, Pilot)}
        names = [name for name in _promising(candidates, evidence) if name not in pilots]
    return {name: pilots[name] for name in candidates.models if name in pilots}


@np.errstate(divide="ignore")
def _promising(candidates: Candidates, evidence: Mapping[str, float]) -> list[str]:
    log_weight = np.log(candidates.weights)
    lead = max((x + log_weight[name] for name, x in evidence.items()), default=math.inf)
    known = {candidates.models[name][1:]: (name, x) for name, x in evidence.items()}

    def gain(old: frozenset[str], new: frozenset[str]) -> float:
        """Give the most that a change of extensions has gained any model but the constant rate.

        There the extensions also stand in for wear, and would promise too much.
        """
        plain = [p for p, own in known if own == old and (p, new) in known and p != CONSTANT]
        return max((known[p, new][1] - known[p, old][1] for p in plain), default=0.0)

    found = []
    for name, (_, plain, extensions) in candidates.models.items():
        kin = {own: x for (p, own), x in known.items() if p == plain}
        if not kin:
            continue
        # The nearest of its kin that has been tried says most about it.
        nearest = min(kin, key=lambda own: (len(own ^ extensions), -kin[own][1]))
        hope = kin[nearest][1] + gain(nearest, extensions) + log_weight[name]
        leads = kin[nearest][1] + log_weight[kin[nearest][0]] > lead - _LEADING
        if hope > lead - _PROMISING or (leads and len(nearest ^ extensions) == 1):
            found.append(name)
    return found
