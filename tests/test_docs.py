"""The examples of the README and the manual run, each page in one namespace."""

import re
import shlex
import tomllib

import pytest
from cases import ROOT

import bayes_maint as bm
from bayes_maint.cli.arguments import parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("ignore::bayes_maint.BayesMaintWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, run):
    namespace = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)
    for spec in blocks(page, "toml"):
        assert bm.RepairModel.from_dict(tomllib.loads(spec)).to_dict()
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("bayes-maint "):
            arguments = shlex.split(line, comments=True)[1:]
            # A command on a file of the reader's own can only be parsed.
            if re.search(r"\.(csv|xlsx)\b", line):
                assert parser().parse_args(arguments).command
            else:
                assert run(*arguments)[0] == 0, line
    for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in bm.__all__ if f"`{name}`" not in text] == []
