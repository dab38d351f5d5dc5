"""Small logs on which advice and forecasts can go wrong, through the command."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

LOGS = Path(__file__).parent / "logs"


@pytest.fixture
def analyze(run):
    def call(name, *options):
        asked = [str(LOGS / f"{name}.csv"), *options, "--replicates", "0", "-q", "--workers", "1"]
        status, out, err = run("analyze", *asked)
        assert status == 0, err
        return json.loads(out) if "--json" in options else out

    return call


def test_a_pm_that_works_is_done_sooner_and_not_dropped(analyze):
    def true_rate(age):
        survival = math.exp(-((age / 100) ** 3))
        life = integrate.quad(lambda t: math.exp(-((t / 100) ** 3)), 0, age)[0]
        return (10 * (1 - survival) + survival) / life

    costs = "--costs", "repair=10,pm=1", "--json"
    advice = analyze("planned_pm_that_works", *costs)["advice"]
    assert advice["current"] == {"pm": pytest.approx(60), "life": None}
    assert advice["changes"].keys() == {"pm"}
    assert true_rate(advice["changes"]["pm"]) < 1.03 * true_rate(38)
    assert (
        advice["lower"] < 1 - true_rate(advice["changes"]["pm"]) / true_rate(60) < advice["upper"]
    )


def test_nested_types_of_pm_go_on_as_so_far(analyze):
    models = "-m", "kijima2,minimal_perfect,minimal", "--no-frailty", "--no-drift"
    fleet = analyze("nested_pm_types", *models, "--horizon", "400", "--json")["forecast"]["fleet"]
    # The log has 140 failures in three such cycles.
    assert fleet["lower"] < 40 < 140 / 3 < fleet["upper"] < 70


def test_a_pm_is_not_dropped_if_running_without_it_was_never_seen(analyze):
    costs = "--costs", "repair=5,pm=1,replacement=300"
    advice = analyze("clusters_with_routine_pm", "-m", "kijima2,poisson", *costs, "--json")[
        "advice"
    ]
    assert advice["current"]["pm"] == 90
    assert (advice["changes"].get("pm", 90) or np.inf) <= 135
    assert advice["logged_cost_rate"] == pytest.approx((17 * 5 + 14) / 1400)
    assert "0.0607" in advice["recommendation"]


@pytest.mark.parametrize("asked", [[], ["--criterion", "expectation"]], ids=["advice", "textbook"])
def test_pm_that_was_not_considered_is_not_spoken_of(analyze, asked):
    out = analyze("no_pm_considered", "-m", "perfect", "--costs", "repair=8,replacement=3", *asked)
    assert out.startswith("What should we do?")
    assert "PM" not in out


def test_a_unit_with_one_life_fails_at_most_once(analyze):
    asked = "--layout", "lives", "-m", "minimal,poisson", "--horizon", "600", "--json"
    forecast = analyze("lives_forecast", *asked)["forecast"]
    assert forecast["fleet"]["upper"] == 3
    for row in forecast["table"].values():
        assert row["expected_failures"] == pytest.approx(1 - row["p_no_failure"])
