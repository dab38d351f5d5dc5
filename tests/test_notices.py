"""Notices as data: their codes, who sees them, and how they are kept."""

import ast
import dataclasses
import json
import pickle
import warnings

import pandas as pd
import pytest
from cases import ROOT, ignore_assumptions, ignore_diagnostics

import bayes_maint as bm
from bayes_maint.codes import AS_READ, BASIS, KINDS
from bayes_maint.inference import migration
from bayes_maint.report.analysis import Analysis, Request
from bayes_maint.report.page import write_page
from bayes_maint.report.records import as_data, as_json
from bayes_maint.report.terminal import as_text

pytestmark = [ignore_assumptions, ignore_diagnostics]
QUICK = {"random_seed": 0, "progressbar": False, "workers": 1, "draws": 1000}
MINOR = {
    "as_read",
    "basis",
    "few_ties",
    "lost_replicates",
    "models_left_out",
    "pm_in_replicates",
    "rough_fit",
}
OPEN_ENDED = pd.DataFrame({"time": [410, 900], "event": "failure"})


@pytest.fixture(scope="module")
def analysis():
    truth = bm.RepairModel(bm.Weibull(100, 2))
    history = bm.simulate(truth, 4, 250, random_seed=0)
    result = bm.compare(["poisson", "minimal"], history, **QUICK)
    return Analysis.of(result, Request(replicates=49, progressbar=False, workers=1))


def with_warnings(analysis, *notices):
    source = dataclasses.replace(analysis.source, warnings=notices)
    return dataclasses.replace(analysis, source=source)


@pytest.mark.parametrize("code", KINDS)
def test_a_notice_is_on_the_first_screen_unless_it_is_declared_minor(analysis, code):
    assert "found no fault" in as_text(analysis)
    marked = with_warnings(analysis, bm.Notice(code, "Marked."))
    assert ("Marked." in as_text(marked)) == (code not in MINOR)
    assert ("found no fault" in as_text(marked)) == (code in MINOR)
    assert "Marked." in as_text(marked, verbose=True)
    assert code in [x["code"] for x in json.loads(as_json(as_data(marked)))["notices"]]


def test_the_page_shows_a_warning_with_its_code(analysis, tmp_path):
    marked = with_warnings(analysis, bm.Notice("missed_mode", "Marked."))
    write_page(marked, tmp_path / "page.html", "Title", "")
    first_screen = (tmp_path / "page.html").read_text().partition('id="findings"')[0]
    assert 'Marked. <span class="code">missed_mode' in first_screen


def test_every_code_is_given_somewhere_and_no_warning_is_made_without_one():
    strings, calls = set(), set()
    for path in (ROOT / "bayes_maint").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        calls |= {ast.unparse(x.func) for x in nodes if isinstance(x, ast.Call)}
        if path.name not in ("codes.py", "migration.py"):
            strings |= {x.value for x in nodes if isinstance(x, ast.Constant)}
    assert KINDS.keys() - {AS_READ, BASIS} <= strings
    assert not calls & {"AssumptionWarning", "InferenceWarning", "BayesMaintWarning"}


def test_readings_for_an_unknown_system_reach_the_first_screen(run, tmp_path):
    frame = bm.simulate(bm.RepairModel(bm.Weibull(100, 2)), 4, 250, random_seed=0).to_frame()
    frame.to_csv(tmp_path / "log.csv", index=False)
    rows = "".join(f"{name},0,{load}\n" for load, name in enumerate([1, 2, 3, 4, "X"]))
    (tmp_path / "load.csv").write_text(f"system,time,load\n{rows}")
    asked = "analyze", "log.csv", "--readings", "load.csv", "-m", "poisson,minimal", "-q"
    output = run(*asked, "--replicates", "49")[1]
    assert "[unmatched_systems]" in output
    silenced = run(*asked, "--replicates", "49", "--silence", "unmatched_systems")[1]
    assert "[unmatched_systems]" not in silenced
    assert "With reservations" in silenced
    assert "Silenced: unmatched_systems" in silenced


def test_a_warning_carries_its_notice_and_can_be_silenced():
    with pytest.warns(bm.AssumptionWarning) as given:
        history = bm.read_history(OPEN_ENDED)
    notice = given[0].message.args[0]
    assert (notice.code, notice.figures) == ("assumed_end", {"systems": 1})
    with warnings.catch_warnings(action="error"), bm.silence("assumed_end"):
        assert bm.read_history(OPEN_ENDED).notices == history.notices
    with pytest.warns(bm.AssumptionWarning):
        bm.read_history(OPEN_ENDED)
    with pytest.raises(bm.BayesMaintError, match="Did you mean 'assumed_end'"):
        bm.silence("asumed_end")


def test_codes_can_be_looked_up(run):
    assert KINDS["misfit"].meaning in run("explain", "misfit")[1]
    assert all(code in run("explain")[1] for code in ("as_read", "work_not_tried"))
    assert run("explain", "nothing_of_the_kind")[0] == 1


def test_a_warning_of_improbable_models_is_minor_and_keeps_its_parts_when_saved(tmp_path):
    history = bm.simulate(bm.RepairModel(bm.Weibull(100, 3)), 10, 200, random_seed=0)
    wide = bm.Prior("Normal", mu=0, sigma=150)
    models = {
        "a, b: c": bm.RepairModel(bm.Weibull(wide, 1)),
        "wears": bm.RepairModel(bm.Weibull(shape=bm.Prior("Normal", mu=0, sigma=3))),
    }
    result = bm.compare(models, history, **QUICK)
    cut = {x.subject: x for x in result.warnings if x.code == "truncated_prior"}
    assert {subject: x.severity for subject, x in cut.items()} == {
        ("a, b: c",): "minor",
        ("wears",): "caution",
    }
    assert cut["wears",].figures["share"] == pytest.approx(0.5)
    result.save(tmp_path / "saved.nc")
    for copy in (bm.load(tmp_path / "saved.nc"), pickle.loads(pickle.dumps(result))):
        assert list(map(vars, copy.warnings)) == list(map(vars, result.warnings))
        assert vars(copy.fits["wears"].warnings[0]) == vars(result.fits["wears"].warnings[0])


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "saved").glob("*.nc")), ids=lambda x: x.stem
)
def test_the_notices_of_every_saved_format_have_codes(path):
    saved = bm.load(path)
    fits = saved.fits.values() if isinstance(saved, bm.Comparison) else ()
    notices = [*saved.history.notices, *saved.warnings, *(x for f in fits for x in f.warnings)]
    assert {notice.code for notice in notices} <= KINDS.keys() - {"other"}


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("Tied times: 2 failures at the time of another, or at the very start", "few_ties"),
        ("Tied times: 1,200 failures at the time of another, or at the very start", "many_ties"),
        ("The readings of 1 system that the log lacks were left out: 'X'.", "unmatched_systems"),
        ("No in-service date for 3 systems: taken as new on the log's first date", "assumed_ages"),
        ("3 systems without an end row: taken as observed until the last row.", "assumed_end"),
        ("Retired, and so not forecast: 'A'.", "as_read"),
    ],
)
def test_the_words_of_older_releases_give_their_codes(text, code):
    assert migration.notices_of_reading([text], 5000)[0].code == code


def test_an_older_comparisons_warning_gets_its_subject():
    text = "a, b+frailty: Too few effective draws for shape: 90 in the bulk"
    known, unknown = migration.notices_of_fitting([text, "New: words."], ["a", "b+frailty"])
    assert (known, known.code, known.subject) == (text, "few_draws", ("a", "b+frailty"))
    assert (unknown.code, unknown.severity) == ("other", "caution")


def test_renaming_a_model_moves_no_joint_policy():
    wearing = bm.RepairModel(bm.Weibull(100, 2.5))
    common = bm.evidence(
        bm.RepairModel(), bm.simulate(wearing, 5, 200, random_seed=0), random_seed=0
    )
    rare = bm.simulate(bm.RepairModel(bm.Weibull(300, 1)), 5, 200, random_seed=0)
    found = []
    for name in ("poisson", "steady"):
        models = {name: bm.catalog["poisson"], "minimal": bm.catalog["minimal"]}
        modes = bm.combine({"common": common.fit, "rare": bm.compare(models, rare, **QUICK)})
        best = bm.optimize_policy(modes, bm.Costs(1, None, 3), draws=400, progressbar=False)
        found.append((best.interval, best.cost_rate))
    assert found[0] == found[1]
