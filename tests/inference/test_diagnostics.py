import subprocess
import sys
import warnings

import arviz as az
import numpy as np
import pytest
from cases import history_of, ignore_assumptions, ignore_diagnostics
from scipy import signal

import bayes_maint as bm
from bayes_maint._compat import inference_data, loo_elpd
from bayes_maint.inference import psis
from bayes_maint.inference.convergence import diagnostics
from bayes_maint.inference.loo import pointwise_elpd
from bayes_maint.inference.result import posterior_of

pytestmark = [ignore_assumptions, ignore_diagnostics]


@pytest.mark.parametrize("seed", range(12))
def test_effective_sizes_and_r_hat_are_arvizs(seed):
    rng = np.random.default_rng(seed)
    noise = rng.standard_t(5, (rng.integers(2, 5), rng.integers(50, 600)))
    x = signal.lfilter([1], [1, -rng.uniform(-0.5, 0.95)], noise) + rng.normal(
        0, 0.2, (len(noise), 1)
    )
    x = x.round(1) if seed % 2 else x
    tails = min(float(az.ess(x, method="quantile", prob=p)) for p in (0.05, 0.95))
    theirs = [
        np.asarray(az.mcse(x, method="mean")).item(),
        float(az.ess(x, method="bulk")),
        tails,
        float(az.rhat(x)),
    ]
    assert diagnostics(x[None])[:, 0] == pytest.approx(theirs, rel=0.005)


@pytest.mark.parametrize("data", ["aircon_24", "proschan_14_segments", "liu_five_systems"])
def test_the_comparisons_loo_is_arvizs(data):
    fit = bm.evidence(bm.catalog["kijima2"], bm.example_history(data), random_seed=0).fit
    theirs, (ours, reliable) = fit.loo(), pointwise_elpd(posterior_of(fit))
    assert ours == pytest.approx(loo_elpd(theirs), abs=0.01)
    assert reliable == (np.asarray(theirs.pareto_k) <= theirs.good_k).all()


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("describe aircon_24", "pymc pytensor arviz numba matplotlib"),
        (
            "analyze aircon_24 -m minimal,kijima1,bathtub -o r.html --costs repair=1,replacement=9",
            "pymc pytensor arviz",
        ),
    ],
)
def test_the_commands_import_only_what_they_need(command, unused, tmp_path):
    script = (
        f"import sys; from bayes_maint.cli import main; assert main({command.split()}) == 0; "
        f"sys.exit(' '.join(sys.modules.keys() & {unused.split()}) or 0)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("sd", [0.3, 1, 3, 30, 100])
@pytest.mark.parametrize("law", ["standard_normal", "standard_exponential", "gumbel"])
def test_the_pareto_k_is_arvizs_however_bad_the_weights(law, sd):
    log_weights = sd * getattr(np.random.default_rng(0), law)(size=(2000, 5))
    groups = {
        "posterior": {"x": log_weights[None, :, 0]},
        "log_likelihood": {"y": -log_weights[None]},
    }
    with warnings.catch_warnings(action="ignore"):
        theirs = np.asarray(az.loo(inference_data(groups), pointwise=True, reff=1).pareto_k)
    ours = psis.smoothed(log_weights)[1]
    # Far out, weights underflow beside the greatest, and each library copes in its own way.
    is_sound = theirs < 20
    np.testing.assert_allclose(ours[is_sound], theirs[is_sound], rtol=0.02, atol=0.02)
    assert (ours[~is_sound] > 10).all()


def test_copies_of_draws_do_not_hide_a_heavy_tail():
    log_weights = np.repeat(30 * np.random.default_rng(0).standard_normal((50, 20)), 40, axis=0)
    assert (psis.smoothed(log_weights)[1] > psis.most_k(2000)).mean() > 0.7


def test_one_system_that_outweighs_a_fleet_makes_loo_unreliable():
    rng = np.random.default_rng(0)
    rows = [(f"u{i}", t, "failure") for i in range(300) for t in rng.uniform(0, 100, 1)]
    rows += [("big", t, "failure") for t in rng.uniform(0, 100, 1500)]
    rows += [(name, 100, "end") for name in {row[0] for row in rows}]
    result = bm.compare(["poisson"], history_of(*rows), random_seed=0, progressbar=False)
    assert not result.table["loo_reliable"].iloc[0]
