"""The cost of one periodic policy for all of a system's failure modes."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_maint.errors import BayesMaintError
from bayes_maint.forecasting.ensemble import Ensemble
from bayes_maint.forecasting.modes import INDEPENDENT, require_same_systems
from bayes_maint.notices import by_subject
from bayes_maint.policies.choosing import SURE_ENOUGH
from bayes_maint.policies.costs import Costs
from bayes_maint.policies.textbook.cost_rates import CostModel, CostRates
from bayes_maint.policies.textbook.renewal_cycles import Rule
from bayes_maint.selection.verdict import FEW_FAILURES
from bayes_maint.spec.keys import Key


@dataclass(frozen=True)
class JointCostModel(CostModel):
    """Adds up the `modes`' costs. The first of them pays for the PMs and the replacements.

    Its own ensemble has one member, which stands for all the modes together.
    """

    modes: Mapping[str, CostModel] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, modes: Mapping[str, CostModel]) -> JointCostModel:
        """Join cost models that have one basis."""
        require_same_systems([x.ensemble.history for x in modes.values() if x.ensemble.history])
        modes = {name: _without_imagined_wear(x) for name, x in modes.items()}
        payer, *others = sorted(modes, key=lambda name: not modes[name].pm_code)
        lead = modes[payer]
        ensembles = [x.ensemble for x in modes.values()]
        own = {payer: lead} | {
            name: dataclasses.replace(modes[name], costs=Costs(modes[name].costs.repair, 0.0))
            for name in others
        }
        rates = np.array([1 / x.mean_gap for x in ensembles])
        said = {n: (*x.ensemble.notes, *x.ensemble.assumptions()) for n, x in modes.items()}
        ensemble = dataclasses.replace(
            lead.ensemble,
            members=(
                dataclasses.replace(lead.ensemble.members[0], key=Key("all modes"), weight=1.0),
            ),
            mean_gap=1 / rates.sum(),
            horizon=max(x.horizon for x in ensembles),
            notes=(INDEPENDENT, *by_subject(said)),
        )
        repair = np.average([x.costs.repair for x in modes.values()], weights=rates)
        costs = Costs(repair, lead.costs.pm, lead.costs.replacement)
        settings = lead.basis, lead.pm_code, lead.like, lead.seed, lead.draws
        return cls(ensemble, costs, *settings, modes=own)

    @cached_property
    def parts(self) -> dict[str, CostModel]:
        """Each mode's cost model, with random numbers of its own."""
        shared = {name: getattr(self, name) for name in ("basis", "draws", "families", "share")}
        return {
            name: dataclasses.replace(mode, seed=self.seed + index, **shared)
            for index, (name, mode) in enumerate(self.modes.items())
        }

    @cached_property
    def is_exact(self) -> bool:
        """Whether no mode needs simulation."""
        return all(part.is_exact for part in self.parts.values())

    @property
    def most_stops(self) -> int:
        """The most stops for which a search follows a life."""
        return min(part.most_stops for part in self.parts.values())

    def pooling_twins(self) -> CostModel:
        """Pool each mode's twins."""
        return dataclasses.replace(
            self, modes={n: x.pooling_twins() for n, x in self.modes.items()}
        )

    def price(self, rule: Rule) -> CostRates:
        """Add up draws of the modes' costs, paired at random but alike for every rule."""
        if not rule.family.by_the_clock:
            raise BayesMaintError(
                "Failure modes together are planned by the clock alone. Use a periodic or a "
                "sequential policy."
            )
        rates = [x.price(rule) for x in self.parts.values()]
        rng = np.random.default_rng(self.seed)
        count = self.draws if any(len(x.weights) > 1 for x in rates) else 1
        places = (rng.permutation(count) + 0.5 for _ in rates)
        picks = (
            np.searchsorted(np.cumsum(x.weights) * count, p)
            for x, p in zip(rates, places, strict=True)
        )

        def over_modes(name: str) -> np.ndarray:
            return np.array([getattr(x, name) for x in rates])

        return dataclasses.replace(
            rates[0],
            cost=np.sum([x.cost[:, pick] for x, pick in zip(rates, picks, strict=True)], axis=0),
            error=np.linalg.norm(over_modes("error"), axis=0),
            reliability=over_modes("reliability").prod(axis=0),
            weights=np.full(count, 1 / count),
            member=np.zeros(count, int),
            **{name: over_modes(name).sum(axis=0) for name in ("least", "repairs", "failures")},
            **{name: over_modes(name).max(axis=0) for name in ("ran_away", "unsettled")},
        )


def _wear(ensemble: Ensemble) -> float:
    """Give the probability that the hazard rises."""
    return sum(x.weight * x.wear(ensemble.mean_gap, ensemble.horizon) for x in ensemble.members)


def _without_imagined_wear(mode: CostModel) -> CostModel:
    """Price a rare mode at a constant rate, or its prior's steepest wear would set the interval."""
    ensemble = mode.ensemble
    constant = [
        x for x in ensemble.members if x.has_constant_rate(ensemble.mean_gap, ensemble.horizon)
    ]
    if (
        not (constant and ensemble.history and ensemble.history.n_failures < FEW_FAILURES)
        or _wear(ensemble) >= SURE_ENOUGH
    ):
        return mode
    total = sum(member.weight for member in constant)
    members = tuple(dataclasses.replace(x, weight=x.weight / total) for x in constant)
    note = "With so few failures and no clear wear, it is priced at a constant rate."
    ensemble = dataclasses.replace(ensemble, members=members, notes=(*ensemble.notes, note))
    return dataclasses.replace(mode, ensemble=ensemble)
