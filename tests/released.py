"""A description of the public interface, which `released.json` holds for the last release."""

import argparse
import dataclasses
import inspect

import bayes_maint as bm
from bayes_maint.cli.arguments import parser


def arguments(function):
    """Give each public argument's name, its kind, and its default or None if it is required."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in parameters
        if not p.name.startswith("_")
    ]


def interface():
    """Map every public name, member, model, command and flag to its arguments or choices."""
    found = {}
    for name in bm.__all__:
        thing = getattr(bm, name)
        found[name] = arguments(thing) if callable(thing) else []
        if not inspect.isclass(thing) or issubclass(thing, Exception):
            continue
        fields = (
            [x.name for x in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for member in sorted({*dir(thing), *fields}):
            if not member.startswith("_"):
                value = getattr(thing, member, None)
                found[f"{name}.{member}"] = arguments(value) if inspect.isroutine(value) else []
    found |= {f"catalog[{name}]": [] for name in bm.catalog}
    (commands,) = (x for x in parser()._actions if isinstance(x, argparse._SubParsersAction))
    for command, own in commands.choices.items():
        for action in own._actions:
            for flag in action.option_strings or [action.dest]:
                found[f"bayes-maint {command} {flag}"] = sorted(action.choices or ())
    return found
