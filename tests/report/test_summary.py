import dataclasses
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import history_of, ignore_assumptions, ignore_diagnostics, known_fit
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

import bayes_maint as bm
from bayes_maint.forecasting.track_record import track_record
from bayes_maint.notices import about
from bayes_maint.plots.style import SKY
from bayes_maint.report.analysis import Analysis, Request
from bayes_maint.report.pictures import plot_outlook, plot_track_record
from bayes_maint.report.spreadsheets import as_text
from bayes_maint.report.summary import Summary
from bayes_maint.selection.comparison import keys_of
from bayes_maint.spec.keys import Key, human_name

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUICK = {"random_seed": 0, "progressbar": False, "workers": 1, "draws": 400}


def analysis_of(source, **asked):
    return Analysis.of(source, Request(replicates=0, progressbar=False, workers=1, **asked))


@pytest.fixture(scope="module")
def valves():
    return bm.compare(bm.example_history("valve_seats"), **QUICK)


def test_every_model_has_a_human_name_of_its_own():
    names = {human_name(Key(name), model) for name, model in bm.catalog.items()}
    assert len(names) == len(bm.catalog)
    assert not any(re.search(r"[_,\d]", name) for name in names)
    assert (
        human_name(Key("poisson", ("frailty",)), bm.catalog["HPP"])
        == "constant rate, systems differ"
    )


def test_a_users_model_keeps_its_name_even_if_the_catalogue_has_it():
    assert human_name(Key("poisson"), bm.catalog["minimal"]) == "poisson"
    assert human_name(Key("liu1"), bm.catalog["liu2"]) == "liu1"
    assert human_name(Key("a+b"), bm.catalog["liu2"]) == "a+b"


def test_a_rival_is_named_with_the_forms_that_it_stands_for(valves):
    best = bm.optimize_policy(valves, bm.Costs(1, None, 0.5), progressbar=False)
    pattern = r'Under (some forms of )?"(.*?)" \((\d+)%\)'
    some, name, chance = re.search(pattern, best.recommendation).groups()
    forms = [
        n
        for n, fit in valves.fits.items()
        if human_name(keys_of(valves)[n], fit.model).startswith(name)
    ]
    apart = [n for n in best.by_model.index if n in forms][1:]
    forms = [n for n in forms if n not in apart]
    assert len(forms) > 1
    assert bool(some) == bool(apart)
    assert int(chance) == pytest.approx(100 * valves.table["probability"][forms].sum(), abs=1)


def shown(source):
    return Summary.of(analysis_of(source)).notices.shown


def test_a_warning_of_one_model_names_it_as_a_reader_knows_it(valves):
    given = about(bm.Notice("few_draws", "One."), [valves.best], valves.best)
    (notice,) = shown(dataclasses.replace(valves, warnings=(given,)))
    assert human_name(keys_of(valves)[valves.best], valves.fits[valves.best].model) in notice
    assert (notice.subject, notice.sentence) == ((valves.best,), "One.")


@pytest.mark.parametrize(
    ("log", "options"),
    [
        ({"time": [4, 9], "event": "failure"}, {}),
        ({"time": [9, 4, 12], "event": "failure"}, {}),
        ({"time": [2, 3, 5, 9], "event": ["failure", "start", "failure", "end"]}, {}),
        ({"time": [4, 4, 9], "event": ["failure", "pm", "end"]}, {}),
        ({"time": [4, 9], "event": "failure"}, {"as_of": 7}),
        (
            {
                "date": ["2020-01-01", "2020-03-01", "2020-07-01"],
                "event": ["pm", "failure", "failure"],
            },
            {},
        ),
        ({"system": ["a", "A"], "time": [4, 9], "event": "end"}, {}),
    ],
)
def test_what_reading_warns_of_reaches_the_first_screen(log, options):
    with warnings.catch_warnings(record=True, action="always") as given:
        history = bm.read_history(pd.DataFrame(log), **options)
    cautions = shown(bm.compare(["poisson"], history, **QUICK))
    assert given
    assert {str(warning.message) for warning in given} <= set(cautions)


def test_many_ties_reach_the_first_screen_and_a_few_do_not(valves):
    rows = [(1, t, "failure") for t in (2, 2, 5, 7)]
    tied = bm.compare(["poisson"], history_of(*rows, (1, 9, "end")), **QUICK)
    assert {x.code: x.figures for x in shown(tied)}["many_ties"]["failures"] == 1
    assert [x.code for x in valves.history.notices] == ["few_ties"]
    assert "few_ties" not in [x.code for x in shown(valves)]


def test_costs_from_the_log_are_said_to_be_too_low():
    rows = {"time": [4, 6, 9, 12], "event": ["failure", "pm", "failure", "end"]}
    history = bm.read_history(pd.DataFrame(rows | {"cost": [5, 1, 7, None]}))
    result = bm.compare(["minimal_perfect"], history, **QUICK)
    assert "work_order_costs" in [notice.code for notice in shown(result)]


@pytest.mark.parametrize("scale", [10, 0.5])
def test_the_coloured_bars_are_exactly_the_interval(scale):
    history = bm.simulate(bm.RepairModel(bm.Weibull(scale, 1)), 2, 200, random_seed=0)
    record = track_record(bm.compare(["poisson"], history, **QUICK))
    ax = Figure().subplots()
    plot_track_record(record, ax)
    bars = [bar for bar in ax.patches if bar.get_facecolor() == to_rgba(SKY)]
    lower, upper = record.ours.fleet[["lower", "upper"]]
    assert (bars[0].get_x(), bars[-1].get_x() + bars[-1].get_width()) == (lower - 0.5, upper + 0.5)
    totals = record.ours.draws.sum(axis=1)
    area = sum(bar.get_width() * bar.get_height() for bar in bars)
    assert area == pytest.approx(np.sum((lower <= totals) & (totals <= upper)))


def test_the_failures_so_far_run_on_into_the_fan():
    truth = bm.RepairModel(bm.Weibull(20, 2))
    history = bm.simulate(truth, 3, 100, random_seed=0)
    analysis = analysis_of(known_fit(truth, history), horizon=100)
    ax = Figure().subplots()
    plot_outlook(analysis, ax)
    past, median = ax.lines[:2]
    assert tuple(past.get_xydata()[[0, -1]].ravel()) == (-100, 0, 0, history.n_failures)
    ahead, failures = median.get_data()
    expected = 3 * (((100 + ahead) / 20) ** 2 - 25)
    assert failures - history.n_failures == pytest.approx(expected, abs=2)
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == history.n_failures + analysis.forecast.fleet["upper"]


def test_only_text_that_a_spreadsheet_would_change_gets_an_apostrophe():
    changed = ["=cmd()", "+1", "-a", "@x", " =1", "007", "1-2", "1/2", "1.10", "1E5", "12:30"]
    changed += ["MAR1", "2 Sept", "TRUE", "#N/A", "5%", "(3)", "1" * 16, "'x", "3 pm"]
    assert [as_text(text) for text in changed] == [f"'{text}" for text in changed]
    kept = ["P-1", "251", "-5", "0", "A", "E5", "T1", "pump 2", "May", "a=b", "12A", "pm", ""]
    assert [as_text(text) for text in kept] == kept
