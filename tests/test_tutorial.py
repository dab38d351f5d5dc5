"""The tutorial's commands run, and print what it shows."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from cases import ROOT

DOCS = ROOT / "docs"
PAGE = (DOCS / "tutorial.md").read_text(encoding="utf-8")
NUMBER = re.compile(r"[<>]?(\d[\d,]*(?:\.\d+)?)")


def numbers_in(text):
    return [float(x.replace(",", "")) for x in NUMBER.findall(text)]


def pattern_of(passage):
    """Match a passage however it is wrapped, with any numbers in the place of its own."""
    words = NUMBER.split(" ".join(passage.split()))[::2]
    return NUMBER.pattern.join(map(re.escape, words))


def test_the_tutorial(run):
    for name in ("simulated_pumps.csv", "pumps.toml"):
        shutil.copy(DOCS / name, name)
    export, recipe = re.findall(r"```text\n(.*?)```", PAGE, re.DOTALL)
    assert Path("simulated_pumps.csv").read_text().startswith(export)
    assert Path("pumps.toml").read_text() == recipe
    blocks = re.findall(r"```console\n\$ bayes-maint (.*?[^\\])\n(.*?)```", PAGE, re.DOTALL)
    assert len(blocks) == PAGE.count("```console") > 0
    for command, shown in blocks:
        arguments = shlex.split(command.replace("\\\n", ""))
        is_simulated = arguments[0] == "analyze"
        _, output, error = run(*arguments, *(["-q", "--workers", "1"] if is_simulated else []))
        printed = " ".join((output + error).split())
        for passage in filter(str.strip, shown.split("...")):
            found = re.search(pattern_of(passage), printed)
            assert found, (passage, printed)
            # Another machine's rounding gives other draws, which may move an interval by a step.
            slack = {"rel": 0.25, "abs": 3} if is_simulated else {"abs": 0}
            assert numbers_in(found[0]) == pytest.approx(numbers_in(passage), **slack)
    assert Path("plan.csv").read_text().count('"pm",0,0') == 10
