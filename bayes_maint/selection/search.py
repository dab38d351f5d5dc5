"""Searching the twins of the default set, with work that grows with their sum, not their product.

The extensions are settled on the power law, one at a time, and every plain model is tried with
them. The same is done from the leader, until it stays. Each twin that is left is then judged by
adding up what its parts did for the leader, and the most promising are tried.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from bayes_maint.inference.estimate import Pilot
from bayes_maint.selection.candidates import Candidates
from bayes_maint.selection.default_set import PM_RENEWS, POWER_LAW

# Madigan and Raftery's Occam's window, in log odds behind the leader.
_WINDOW = math.log(20)

Pilots = dict[str, Pilot | str]
Key = tuple[str, frozenset[object]]
"""A model's plain form, and the changes that make this twin of it."""


def explore(candidates: Candidates, run: Callable[[list[str]], Pilots]) -> Pilots:
    """Pilot the required models, and those of their twins that the search leads to."""
    search = _Search(candidates, run)
    search.pilot(search.keys[name] for name in candidates.required)
    search.settle(POWER_LAW)
    if any(candidate.key.only for candidate in candidates.models.values()):
        # That every type of PM renews may be hopeless, and yet that one does the best of all.
        search.settle(PM_RENEWS)
    while search.settle(search.leader()[0]):
        pass
    search.pilot(search.promising())
    return {name: search.pilots[name] for name in candidates.models if name in search.pilots}


class _Search:
    def __init__(self, candidates: Candidates, run: Callable[[list[str]], Pilots]) -> None:
        self._run = run
        self.keys = {name: (x.key.plain, x.key.changes) for name, x in candidates.models.items()}
        self._names = {key: name for name, key in self.keys.items()}
        self._plain = list(dict.fromkeys(plain for plain, _ in self._names))
        with np.errstate(divide="ignore"):
            self._log_weights = np.log(candidates.weights).to_dict()
        self.pilots = Pilots()
        self._log_odds: dict[Key, float] = {}

    def pilot(self, keys: Iterable[Key]) -> bool:
        """Try those that are in the set and have not been tried; tell whether there were any."""
        names = [self._names[key] for key in keys if key in self._names]
        names = [name for name in names if name not in self.pilots]
        for name, pilot in self._run(names).items() if names else ():
            self.pilots[name] = pilot
            log_evidence = pilot.log_evidence if isinstance(pilot, Pilot) else -math.inf
            self._log_odds[self.keys[name]] = log_evidence + self._log_weights[name]
        return bool(names)

    def leader(self, plain: str | None = None) -> Key:
        """Give the most probable so far, of all or among the twins of one model."""
        among = (key for key in self._log_odds if plain in (None, key[0]))
        return max(among, key=self._log_odds.__getitem__, default=(POWER_LAW, frozenset()))

    def settle(self, plain: str) -> bool:
        """Find a model's best extensions and try all with them; tell whether any was new."""
        before = len(self.pilots)
        while self.pilot(self._neighbours(plain, self.leader(plain)[1])):
            pass
        extensions = self.leader(plain)[1]
        self.pilot((other, extensions) for other in self._plain)
        return len(self.pilots) > before

    def promising(self) -> list[Key]:
        """Give the twins that should be within the window; no more than there are plain models."""
        hopes = {key: self._hope(key) for key in self._names if key not in self._log_odds}
        within = [key for key, hope in hopes.items() if hope > -_WINDOW]
        return sorted(within, key=hopes.__getitem__, reverse=True)[: len(self._plain)]

    def _neighbours(self, plain: str, extensions: frozenset[object]) -> list[Key]:
        return [key for key in self._names if key[0] == plain and len(key[1] ^ extensions) == 1]

    def _hope(self, key: Key) -> float:
        """Add up the log odds on the leader of each change that leads from it to this twin."""
        plain, extensions = leader = self.leader()
        steps = [(key[0], extensions), *((plain, extensions ^ {x}) for x in key[1] ^ extensions)]
        return sum(self._log_odds.get(x, -math.inf) - self._log_odds[leader] for x in steps)
