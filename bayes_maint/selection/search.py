"""Searching the twins of the default set, with work that grows with their sum, not their product.

The best extensions are found for the power law and for the leader, one at a time. Every plain
model is tried with those that win, and all this is repeated until the leader stays. Each twin that
is left is then judged by adding up what its parts did for the leader, and the most promising are
tried. A twin that Laplace's approximation puts far behind is given up, and left out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from bayes_maint.inference.estimate import Pilot
from bayes_maint.selection.candidates import Candidates
from bayes_maint.selection.default_set import PM_RENEWS, POWER_LAW, WITH_FILTER

# Madigan and Raftery's Occam's window, in log odds behind the leader.
_WINDOW = math.log(20)
_AT_ONCE = 4  # Enough to share among cores; a new leader among them spares the others work.
FAR_BEHIND = math.log(1e4)
"""In log odds. Even if Laplace's approximation is out by ten to one, such a twin moves nothing."""

Pilots = dict[str, Pilot | str]
Key = tuple[str, frozenset[object]]
"""A model's plain form, and the changes that make this twin of it."""
Run = Callable[[Mapping[str, float]], Pilots]
"""Pilots these models, each of which is given up below a log evidence."""


def explore(candidates: Candidates, run: Run, margin: float = FAR_BEHIND) -> Pilots:
    """Pilot the required models, and those of their twins that the search leads to."""
    search = _Search(candidates, run, margin)
    search.pilot(search.keys[name] for name in candidates.required)
    search.settle(search.leader()[0])
    search.settle(POWER_LAW)
    if any(candidate.key.only for candidate in candidates.models.values()):
        # That every type of PM renews may be hopeless, and yet that one does the best of all.
        search.settle(PM_RENEWS)
    while search.settle(search.leader()[0]) or search.pilot(search.rivals()):
        pass
    search.pilot(search.promising())
    search.keep_additions()
    return {name: search.pilots[name] for name in candidates.models if name in search.pilots}


class _Search:
    def __init__(self, candidates: Candidates, run: Run, margin: float) -> None:
        self._margin = margin
        self._run = run
        self.keys = {name: (x.key.plain, x.key.changes) for name, x in candidates.models.items()}
        self._names = {key: n for n, key in self.keys.items() if n not in candidates.hopeless}
        self._plain = list(dict.fromkeys(plain for plain, _ in self.keys.values()))
        with np.errstate(divide="ignore"):
            self._log_weights = np.log(candidates.weights).to_dict()
        self.pilots = Pilots()
        self._log_odds: dict[Key, float] = {}

    def pilot(self, keys: Iterable[Key]) -> bool:
        """Try those that are in the set and have not been tried; tell whether there were any."""
        new = dict.fromkeys(x for x in keys if x in self._names and x not in self._log_odds)
        names = [self._names[key] for key in new]
        least = max(self._log_odds.values(), default=-math.inf) - self._margin
        floors = {name: least - self._log_weights[name] for name in names}
        for name, pilot in self._run(floors).items() if names else ():
            log_evidence = pilot.log_evidence if isinstance(pilot, Pilot) else -math.inf
            self._log_odds[self.keys[name]] = log_evidence + self._log_weights[name]
            if not (isinstance(pilot, Pilot) and pilot.is_given_up):
                self.pilots[name] = pilot
        return bool(names)

    def leader(self, plain: str | None = None) -> Key:
        """Give the most probable so far, of all or among the twins of one model."""
        among = (key for key in self._log_odds if plain in (None, key[0]))
        return max(among, key=self._log_odds.__getitem__, default=(POWER_LAW, frozenset()))

    def settle(self, plain: str) -> bool:
        """Find a model's best extensions; tell whether any twin was new."""
        before = len(self._log_odds)
        while self.pilot(self._neighbours(plain, self.leader(plain)[1])):
            pass
        return len(self._log_odds) > before

    def rivals(self) -> list[Key]:
        """Give the next few plain models with the leader's extensions, the likeliest first.

        Random factors mimic the extensions, and so gain less from them than other models do. They
        are slow too, so they go along only if they were within the window without any.
        """
        alone = {x: self._log_odds.get((x, frozenset()), -math.inf) for x in self._plain}
        least = max(alone.values()) - _WINDOW
        extensions = self.leader()[1]
        keys = [
            (plain, extensions)
            for plain in sorted(self._plain, key=alone.__getitem__, reverse=True)
            if plain not in WITH_FILTER or alone[plain] >= least
        ]
        return [key for key in keys if key in self._names and key not in self._log_odds][:_AT_ONCE]

    def promising(self) -> list[Key]:
        """Give the twins that should be within the window; no more than there are plain models."""
        hopes = {key: self._hope(key) for key in self._names if key not in self._log_odds}
        within = [key for key, hope in hopes.items() if hope > -_WINDOW]
        return sorted(within, key=hopes.__getitem__, reverse=True)[: len(self._plain)]

    def keep_additions(self) -> None:
        """Fit the leader with each extension that it lacks, for the verdict to speak of that."""
        plain, extensions = self.leader()
        names = [self._names[x] for x in self._neighbours(plain, extensions) if x[1] > extensions]
        if given_up := [name for name in names if name not in self.pilots]:
            self.pilots |= self._run(dict.fromkeys(given_up, -math.inf))

    def _neighbours(self, plain: str, extensions: frozenset[object]) -> list[Key]:
        return [key for key in self._names if key[0] == plain and len(key[1] ^ extensions) == 1]

    def _hope(self, key: Key) -> float:
        """Add up the log odds on the leader of each change that leads from it to this twin."""
        plain, extensions = leader = self.leader()
        steps = [(key[0], extensions), *((plain, extensions ^ {x}) for x in key[1] ^ extensions)]
        return sum(self._log_odds.get(x, -math.inf) - self._log_odds[leader] for x in steps)
