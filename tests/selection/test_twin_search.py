"""The search, on evidences that are made up, so that the whole table is known."""

import numpy as np
import pandas as pd
import pytest

import bayes_maint as bm
from bayes_maint.inference.estimate import Pilot
from bayes_maint.selection.candidates import Candidates
from bayes_maint.selection.search import explore
from bayes_maint.spec.keys import EXTENSIONS


@pytest.fixture(scope="module")
def candidates():
    frame = bm.example_history("liu_five_systems").to_frame()
    history = bm.read_history(frame.assign(site=pd.factorize(frame["system"])[0] % 2 * 1.5))
    return Candidates.of(None, history, None, None, {})


def search(candidates, log_evidence):
    """Give the probability of every model, and the names of those that were tried."""
    evidence = pd.Series({n: log_evidence(x.key) for n, x in candidates.models.items()})
    tried = explore(candidates, lambda names: {n: Pilot(evidence[n], 0.0, None) for n in names})
    odds = candidates.weights * np.exp(evidence - evidence.max())
    return odds / odds.sum(), list(tried)


@pytest.mark.parametrize("seed", range(10))
def test_where_the_parts_add_up_the_leader_and_its_rivals_are_found(candidates, seed):
    rng = np.random.default_rng(seed)
    plain = dict.fromkeys(x.key.plain for x in candidates.models.values())
    gain = {name: rng.normal(0, 5) for name in (*plain, *EXTENSIONS)}
    probability, tried = search(
        candidates, lambda x: gain[x.plain] + sum(gain[name] for name in x.extensions)
    )
    assert set(probability.index[probability > probability.max() / 3]) <= set(tried)
    assert len(tried) < 6 * len(plain) < len(probability) / 4


def test_an_effect_that_stands_in_for_an_extension_does_not_hide_it(candidates):
    def log_evidence(x):
        if x.plain == "geometric":
            return 30.0 - 3 * len(x.extensions)
        needed = x.changes & {"frailty", "repeats"}
        return 20.0 * len(needed) - 3 * len(x.extensions) + 5 * (x.plain == "liu2")

    probability, tried = search(candidates, log_evidence)
    assert probability.idxmax() == "liu2+frailty+repeats"
    assert probability[tried].sum() > 0.95


def test_models_that_cannot_be_fitted_end_the_search(candidates):
    tried = explore(candidates, lambda names: dict.fromkeys(names, "no likelihood"))
    assert set(candidates.required) <= tried.keys()
    assert len(tried) < len(candidates.models) / 4


def test_only_twins_that_are_far_behind_are_given_up(candidates):
    evidence = {n: -6.0 * len(x.key.extensions) ** 2 for n, x in candidates.models.items()}
    asked = set()

    def run(floors):
        asked.update(floors)
        return {n: Pilot(evidence[n], 0.0, None, None, evidence[n] < x) for n, x in floors.items()}

    evidence["minimal+frailty"] = 3.0
    kept = explore(candidates, run)
    odds = candidates.weights * np.exp(pd.Series(evidence))
    given_up = list(asked - kept.keys())
    assert given_up
    assert not set(given_up) & set(candidates.required)
    assert "minimal+frailty+repeats" in kept
    assert odds[given_up].max() < odds.max() / 1e4
