"""The cost of one periodic policy for all of a system's failure modes."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_maint.errors import BayesMaintError
from bayes_maint.forecasting.modes import INDEPENDENT
from bayes_maint.forecasting.total_forecast import by_text
from bayes_maint.history.table import History
from bayes_maint.policies.cost_rates import LIKELY, CostModel, CostRates
from bayes_maint.policies.costs import Costs
from bayes_maint.policies.renewal_cycles import Rule
from bayes_maint.policies.triggers import INTERVAL, NOTHING
from bayes_maint.selection.candidates import CONSTANT, plain_name

_RARE = 10  # Failures. With fewer, how steeply a mode may wear is all the prior's.


@dataclass(frozen=True)
class JointCostModel(CostModel):
    """Adds up the `modes`' costs. The first of them pays for the PMs and the replacements.

    Its own ensemble has one member, which stands for all the modes together.
    """

    modes: Mapping[str, CostModel] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, modes: Mapping[str, CostModel]) -> JointCostModel:
        """Join cost models that have one basis."""
        if not share_systems([x.ensemble.history for x in modes.values() if x.ensemble.history]):
            raise BayesMaintError(
                "These are groups of different systems, not modes of the same ones, so each needs "
                "a policy of its own. Optimise each source apart."
            )
        modes = {name: _without_imagined_wear(x) for name, x in modes.items()}
        payer, *others = sorted(modes, key=lambda name: not modes[name].pm_code)
        lead, ensembles = modes[payer], [x.ensemble for x in modes.values()]
        own = {payer: lead} | {
            name: dataclasses.replace(modes[name], costs=Costs(modes[name].costs.repair, 0.0))
            for name in others
        }
        rates = np.array([1 / x.mean_gap for x in ensembles])
        said = {
            n: (*x.ensemble.notes, *map(str, x.ensemble.assumptions())) for n, x in modes.items()
        }
        ensemble = dataclasses.replace(
            lead.ensemble,
            members=(dataclasses.replace(lead.ensemble.members[0], name="all modes", weight=1.0),),
            mean_gap=1 / rates.sum(),
            horizon=max(x.horizon for x in ensembles),
            notes=(INDEPENDENT, *by_text(said)),
        )
        repair = np.average([x.costs.repair for x in modes.values()], weights=rates)
        costs = Costs(repair, lead.costs.pm, lead.costs.replacement)
        settings = lead.basis, lead.pm_code, lead.like, lead.seed, lead.draws
        return cls(ensemble, costs, *settings, modes=own)

    @cached_property
    def parts(self) -> dict[str, CostModel]:
        """Each mode's cost model, with random numbers of its own."""
        shared = {name: getattr(self, name) for name in ("basis", "draws", "triggers", "share")}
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

    @property
    def wear(self) -> float:
        """The greatest probability of wear among the modes."""
        return max(mode.wear for mode in self.modes.values())

    def chance_of_saving(self, rates: CostRates, best: int, nothing: Rule) -> float:
        """Count only the mode whose cost is likeliest to have no bound, as for `wear`.

        The priors leave each mode some chance of that, so enough modes would make a saving sure.
        """
        weights = rates.weights * np.isfinite(rates.cost[0])
        if weights.sum() == rates.weights.sum():
            return super().chance_of_saving(rates, best, nothing)
        idle = (part.price(nothing) for part in self.parts.values())
        unbounded = max(float(np.isinf(x.cost[0]) @ x.weights) for x in idle)
        saves = (rates.cost[best] < rates.cost[0]) @ weights / (weights.sum() or 1)
        return unbounded + (1 - unbounded) * float(saves)

    def pooling_twins(self) -> CostModel:
        """Pool each mode's twins."""
        return dataclasses.replace(
            self, modes={n: x.pooling_twins() for n, x in self.modes.items()}
        )

    def price(self, rule: Rule) -> CostRates:
        """Add up draws of the modes' costs, paired at random but alike for every rule."""
        if rule.trigger not in (INTERVAL, NOTHING):
            raise BayesMaintError(
                "Failure modes together are planned by the clock alone. Use a periodic or a "
                "sequential policy."
            )
        rates, rng = [x.price(rule) for x in self.parts.values()], np.random.default_rng(self.seed)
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


def share_systems(histories: list[History]) -> bool:
    """Tell whether these are modes of the same systems, and not groups of different ones."""
    return not histories or bool(set.intersection(*(set(x.systems) for x in histories)))


def _without_imagined_wear(mode: CostModel) -> CostModel:
    """Price a rare mode at a constant rate, or its prior's steepest wear would set the interval."""
    ensemble = mode.ensemble
    constant = [member for member in ensemble.members if plain_name(member.name) == CONSTANT]
    if (
        not (constant and ensemble.history and ensemble.history.n_failures < _RARE)
        or mode.wear >= LIKELY
    ):
        return mode
    total = sum(member.weight for member in constant)
    members = tuple(dataclasses.replace(x, weight=x.weight / total) for x in constant)
    note = "With so few failures and no clear wear, it is priced at a constant rate."
    ensemble = dataclasses.replace(ensemble, members=members, notes=(*ensemble.notes, note))
    return dataclasses.replace(mode, ensemble=ensemble)
