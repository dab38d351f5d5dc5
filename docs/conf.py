"""The site: the README, the manual, the notebooks and the API reference.

Its source is the whole repository, so that one relative link serves the site and a plain view of
the files alike. What only Sphinx understands is added here, and stays out of the Markdown.
"""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pybtex.database import parse_file
from sphinx.application import Sphinx
from sphinx.util import logging

import bayes_maint

DOCS = Path(__file__).parent
logger = logging.getLogger(__name__)

project = html_title = "bayes-maint"
author = "The bayes-maint developers"
copyright = f"2026, {author}"
release = bayes_maint.__version__

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinxcontrib.bibtex",
]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "notebooks/*"]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints"]

myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
html_math_renderer = "mathml"  # Browsers set it themselves, so no script is fetched.
nb_execution_mode = "off"  # They are stored with their outputs, and CI runs them.
nb_merge_streams = True

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

bibtex_bibfiles = ["references.bib"]
bibtex_default_style = "plain"

html_theme = "pydata_sphinx_theme"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_sphinx = False
html_sidebars = {"README": [], "CONTRIBUTING": [], "docs/glossary": [], "docs/bibliography": []}
html_theme_options = {
    "navbar_align": "left",
    "header_links_before_dropdown": 6,
    "footer_end": [],
    "secondary_sidebar_items": ["page-toc"],
}

# The pages that come under each page. Those of the manual and the notebooks are the ones linked.
SECTIONS = [
    "Manual <docs/README>",
    "Notebooks <notebooks/README>",
    "API <docs/api/index>",
    "docs/glossary",
    "docs/bibliography",
    "CONTRIBUTING",
]
TITLES = {
    key: re.sub("[{}]", "", entry.fields["title"])
    for key, entry in parse_file(DOCS / "references.bib").entries.items()
}


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """Give each README the table of contents that its links imply."""
    if name.endswith("README"):
        linked = re.findall(r"^\| \[.*?\]\((\w+)\.\w+\)", source[0], re.MULTILINE)
        pages = SECTIONS if name == root_doc else linked
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *pages, "```\n"])


def write_api(app: Sphinx, config: Any) -> None:
    """Write a page for each public name, grouped as in the table of reference.md."""
    table = (DOCS / "reference.md").read_text(encoding="utf-8").split("## Functions")[1]
    rows = re.findall(r"^\| (\w+) \|(.*`.*)$", table.split("\n## ")[0], re.MULTILINE)
    pages = {"index": "API reference\n=============\n\n.. module:: bayes_maint\n\n"}
    pages["index"] += "Every name here belongs to ``bayes_maint``, which is imported as ``bm``.\n"
    for group, cells in rows:
        names = re.findall(r"`(\w+)`", cells)
        pages["index"] += f"\n{group.capitalize()}\n{'-' * len(group)}\n"
        pages["index"] += listing("autosummary", ":nosignatures:", names)
        # `fit` and `Fit` must not share a file where case does not count.
        files = [name + "-class" * name[0].isupper() for name in names]
        pages["index"] += listing("toctree", f":hidden:\n   :caption: {group.capitalize()}", files)
        pages |= {file: api_page(name) for file, name in zip(files, names, strict=True)}
    shutil.rmtree(DOCS / "api", ignore_errors=True)
    (DOCS / "api").mkdir()
    for file, text in pages.items():
        (DOCS / "api" / f"{file}.rst").write_text(text, encoding="utf-8")


def listing(directive: str, options: str, entries: list[str]) -> str:
    """Write a directive with one entry a line."""
    return f"\n.. {directive}::\n   {options}\n\n" + "".join(f"   {x}\n" for x in entries)


def api_page(name: str) -> str:
    """Write the page of one public name."""
    value = getattr(bayes_maint, name)
    if isinstance(value, type):
        # A result is returned and never called, so its signature is left out.
        is_result = "Attributes\n" in (value.__doc__ or "")
        body = f".. autoclass:: {name}{'()' * is_result}\n   :members:"
    elif callable(value):
        body = f".. autofunction:: {name}"
    else:
        body = f".. data:: {name}\n\n   {type(value).__doc__.splitlines()[0]}"
        body += " See :doc:`../models`."
    return f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: bayes_maint\n\n{body}\n"


def link_references(
    app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Tie each of a docstring's References to its entry in the bibliography, by its title."""
    if "References" not in lines:
        return
    start, end = lines.index("References") + 2, lines.index("Examples")
    linked = []
    for paragraph in "\n".join(lines[start:end]).strip().split("\n\n"):
        text = " ".join(paragraph.split())
        keys = [key for key, title in TITLES.items() if text.endswith(f"{title}.")]
        if not keys:
            logger.warning("%s cites a source that references.bib lacks: %s", name, text)
        linked += [" ".join([text, *(f":cite:p:`{key}`" for key in keys)]), ""]
    lines[start:end] = linked


def write_formula(translator: Any, node: Any) -> None:
    """Write a formula as MathML."""
    if isinstance(node, nodes.math_block):
        translator.body.append(f"<p>{convert(node.astext(), display='block')}</p>")
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def finish(app: Sphinx, error: Exception | None) -> None:
    """Make the README the front page, and object to a page that would fetch anything."""
    if error or app.builder.name != "html":
        return
    shutil.copy(app.outdir / "README.html", app.outdir / "index.html")
    fetches = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*(?:src|href)=["'](?:https?:)?//""")
    for page in app.outdir.rglob("*.html"):
        if fetches.search(page.read_text(encoding="utf-8")):
            logger.warning("%s needs the network.", page.relative_to(app.outdir))


def setup(app: Sphinx) -> None:
    """Connect the steps above."""
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("config-inited", write_api)
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", link_references, priority=400)  # Before numpydoc.
    app.connect("build-finished", finish)
