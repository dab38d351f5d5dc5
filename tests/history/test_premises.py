"""What the rows cannot show: PM on condition, unknown ages and single lives."""

import json

import pandas as pd
import pytest
from cases import ignore_assumptions

import bayes_maint as bm
from bayes_maint.cli import main
from bayes_maint.history.censoring import censored_at
from bayes_maint.history.table import (
    cautions_of,
    has_one_life,
    has_true_ages,
    pm_on_condition_of,
)
from bayes_maint.inference.storage import history_from, history_parts

pytestmark = ignore_assumptions
AGES = pd.DataFrame(
    {
        "system": list("AAAABBB"),
        "time": [5, 10, 20, 90, 7, 30, 90],
        "event": ["pm:Oil", "pm:belt", "failure", "end", "pm:oil", "failure", "end"],
        "site": list("nnnnsss"),
    }
)
DATED = pd.DataFrame({"asset": list("AAB"), "date": ["2024-01-05", "2024-03-09", "2024-02-01"]})
LIVES = pd.DataFrame({"time": [20, 45, 300], "event": [1, 1, 0]})


def premises(history):
    return pm_on_condition_of(history), has_true_ages(history), has_one_life(history)


def saved_again(history, without=()):
    record, group = history_parts(history)
    record = json.loads(json.dumps(record))
    if without:
        record["notices"] = list(map(str, history.notices))
    return history_from({key: x for key, x in record.items() if key not in without}, group)


@pytest.mark.parametrize(
    ("log", "options", "expected"),
    [
        (AGES, {}, ((), True, False)),
        (AGES, {"pm_on_condition": True}, (("belt", "oil"), True, False)),
        (AGES, {"pm_on_condition": ["OIL"]}, (("oil",), True, False)),
        (AGES, {"pm_on_condition": "pm:belt"}, (("belt",), True, False)),
        (AGES, {"unknown_ages": True}, ((), False, False)),
        (DATED, {}, ((), False, False)),
        (DATED, {"in_service": "2023-01-01"}, ((), True, False)),
        (LIVES, {"layout": "lives"}, ((), True, True)),
    ],
)
def test_premises_survive_saving_and_censoring(log, options, expected):
    history = bm.read_history(log, **options)
    assert premises(history) == expected
    assert premises(censored_at(history, 25, history.systems[-1:])) == expected
    assert premises(saved_again(history)) == expected
    assert cautions_of(saved_again(history)) == cautions_of(history)


@pytest.mark.parametrize(("log", "options"), [(DATED, {}), (LIVES, {"layout": "lives"})])
def test_an_older_format_gives_them_back_from_its_notices(log, options):
    history = bm.read_history(log, **options)
    older = saved_again(history, without=("premises",))
    assert premises(older) == premises(history) != ((), True, False)
    assert cautions_of(older) == cautions_of(history)


def test_each_group_has_those_of_the_types_that_it_does():
    groups = bm.read_histories(AGES, by="site", pm_on_condition=["belt"], unknown_ages=True)
    assert premises(groups["n"]) == (("belt",), False, False)
    assert premises(groups["s"]) == ((), False, False)


def test_a_type_that_the_log_lacks_is_refused():
    with pytest.raises(bm.HistoryError, match="Did you mean 'belt'"):
        bm.read_history(AGES, pm_on_condition=["belts"])
    with pytest.raises(bm.HistoryError, match="the log has no PM"):
        bm.read_history(DATED, pm_on_condition=True)


@pytest.mark.parametrize(("given", "types"), [([], ("belt", "oil")), (["oil"], ("oil",))])
def test_the_flags_go_into_a_recipe_and_come_back(tmp_path, given, types):
    log = tmp_path / "log.csv"
    recipe = tmp_path / "log.toml"
    AGES.to_csv(log, index=False)
    flags = ["--unknown-ages", "--pm-on-condition", *given, "--recipe", str(recipe)]
    assert main(["describe", str(log), *flags]) == 0
    assert premises(bm.read_history(log, recipe=recipe)) == (types, False, False)
