"""Rules of the design that the import rule cannot see."""

import ast
import collections

from cases import ROOT

SOURCES = sorted((ROOT / "bayes_maint").rglob("*.py"))


def test_no_package_uses_anothers_underscore_members():
    defined, used = collections.defaultdict(set), set()
    for path in SOURCES:
        package = path.relative_to(ROOT / "bayes_maint").parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[package].add(node.id)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined[package].add(node.attr)
            elif isinstance(node, ast.Attribute) and node.attr[0] == "_" != node.attr[1]:
                used.add((package, node.attr))
    assert {(package, name) for package, name in used if name not in defined[package]} == set()
