"""Programs written against the releases 9f7860b and 2063897 keep working."""

import json

import pytest
from cases import ROOT
from released import interface

RELEASED = json.loads((ROOT / "tests" / "released.json").read_text(encoding="utf-8"))
# Left out, the report leads with the advice; any criterion that is named is still followed.
WIDENED = {("write_report", "criterion")}


@pytest.fixture(scope="module")
def today():
    return interface()


def test_no_name_or_flag_is_gone(today):
    assert RELEASED.keys() - today.keys() == set()


def test_no_flag_has_lost_a_choice(today):
    flags = [name for name in RELEASED if name.startswith("bayes-maint ")]
    assert [flag for flag in flags if not set(RELEASED[flag]) <= set(today[flag])] == []


def test_every_call_still_binds_as_it_did(today):
    for name in (name for name in RELEASED if not name.startswith("bayes-maint ")):
        now = {argument: (i, *rest) for i, (argument, *rest) in enumerate(today[name])}
        for position, (argument, kind, default) in enumerate(RELEASED[name]):
            new_position, new_kind, new_default = now.pop(argument)
            assert new_kind == kind, (name, argument)
            assert new_position == position or "POSITIONAL" not in kind, (name, argument)
            assert default in (None, new_default) or (name, argument) in WIDENED, (name, argument)
        required = [x for x, (_, kind, default) in now.items() if not default and "VAR" not in kind]
        assert required == [], name
