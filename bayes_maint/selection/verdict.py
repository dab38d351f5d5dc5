"""A comparison's findings in plain words."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_maint.arrays import Array
from bayes_maint.checks.classical import trend_tests
from bayes_maint.display import percent
from bayes_maint.errors import FitError
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import (
    UNTYPED_PM,
    History,
    events_of,
    has_true_ages,
    pm_on_condition_of,
)
from bayes_maint.inference.latent import is_informative
from bayes_maint.inference.posterior import Posterior
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.model.action import Action
from bayes_maint.model.baselines import Bathtub
from bayes_maint.model.layout import Draws
from bayes_maint.selection import differences, modification, repeats
from bayes_maint.selection.answers import Average, lasting_harm, posterior_trend, repair_ratio
from bayes_maint.selection.wording import SURE, UNLIKELY, Figure, Finding, finding
from bayes_maint.spec.keys import plain_name, quoted_name

CLEAR_LEAD = 3.0
"""Below these odds, Kass and Raftery call a lead not worth more than a bare mention."""
WEARING_OUT = "Is it wearing out?"
BY_LEVEL = "What differs, and where?"
WHICH_MODEL = "Which model, and how surely?"
_STRONG_LEAD = 20.0  # Their "strong".
FEW_FAILURES = 10  # Even a constant rate is then unsure by a factor of two.
_NO_CHANGE = 0.02  # A repair that changes the failures by less does nothing that anyone would see.
_TREND_LEVEL = 0.05  # As in the table of the trend tests.


def findings(average: Average) -> dict[str, list[str]]:
    """Answer the questions that a comparison can, by question."""
    table = pd.DataFrame({"probability": average.probability, "standard_error": average.errors})
    history = average.fits[table.index[0]].history
    counted = events_of(history).counted.any()
    unseen = "failures were only counted" if counted else "no record goes on after one"
    few = f"With fewer than {FEW_FAILURES} failures, all of this leans heavily on the priors."
    are_hidden = not _has_repeats(average) and _repairs_harm(average)
    return {
        WEARING_OUT: [(_ageing if has_true_ages(history) else _without_ages)(average, history)],
        modification.QUESTION: list(modification.in_words(average)),
        "Do failures follow a repair or a PM?": [
            # A falling hazard that each repair restarts does the work of repeats, and hides them.
            *(() if are_hidden else repeats.after_repairs(average, history)),
            *repeats.after_pms(average, history),
        ],
        "What does a repair restore?": list(_repairs(average, history))
        or [f"The data cannot tell what a repair does: {unseen}."],
        "Do the systems differ?": [
            *differences.frailty(average),
            *differences.columns(average, history),
        ],
        BY_LEVEL: list(differences.levels(average)),
        "Does the rate drift?": [*differences.season(average), *differences.drift(average)],
        WHICH_MODEL: [
            _which_model(table, average),
            *([few] if history.n_failures < FEW_FAILURES else []),
        ],
    }


def rivals(table: pd.DataFrame) -> list[str]:
    """Name the models that the data do not separate from the most probable one."""
    probability = table["probability"]
    error = table["standard_error"]
    margin = CLEAR_LEAD * np.exp(2 * np.hypot(error, error.iloc[0]))
    return list(table.index[probability * margin > probability.iloc[0]][1:])


def _which_model(table: pd.DataFrame, average: Average) -> str:
    """Compare the plain models, each with its twins, whose extensions are other questions."""
    models = [(average.keys[name], fit.model) for name, fit in average.fits.items()]
    if len(table) == 1:
        only = quoted_name(*models[0])
        return f"Only {only} was fitted, so nothing here says that it is the right model."
    plain = table.groupby(average.plain, sort=False).agg(
        {"probability": "sum", "standard_error": "first"}
    )
    pooled = " Each counts in all its forms." if 1 < len(plain) < len(table) else ""
    if len(plain) > 1:
        table = plain.sort_values("probability", ascending=False)
        names = {key.plain: plain_name(key, model, quoted=True) for key, model in models}
    else:
        names = {key.name: quoted_name(key, model) for key, model in models}
    probability = table["probability"]
    named = {name: f"{names[name]} ({percent(p)})" for name, p in probability.items()}
    best, second, *_ = named.values()
    if close := [named[name] for name in rivals(table)]:
        return (
            f"The data cannot separate the leading models: {best} is not clearly ahead of "
            f"{', '.join(close)}.{pooled} Do not rest a decision on one of them alone."
        )
    is_strong = probability.iloc[0] > _STRONG_LEAD * probability.iloc[1]
    favour = "strongly favour" if is_strong else "favour"
    return f"Of these models, the data {favour} {best}; next is {second}.{pooled}"


def _ageing(average: Average, history: History) -> Finding:
    trend = average.pooled(posterior_trend)
    rises = float(np.mean(trend > 0))
    falls = float(np.mean(trend < 0))
    aside = "repeat failures apart, " if _has_repeats(average) else ""
    chances = (
        f"{aside}between repairs the failure rate rises with probability {percent(rises)}, "
        f"is constant with {percent(1 - rises - falls)} and falls with {percent(falls)}."
    )
    worsens = float(np.mean(average.pooled(lasting_harm) > 0))
    if rises < SURE <= worsens:
        claim = "The equipment gets worse from one repair to the next"
        gist = f"{claim} (probability {percent(worsens)})."
        return finding(gist, gist, f"Wear with running time is another matter: {chances}")
    if rises >= SURE and _is_bathtub(average):
        claim = "After early failures have died away, the equipment wears out"
    elif rises >= SURE:
        claim = "The equipment wears out"
    elif falls >= SURE and _repairs_harm(average):
        claim = "Failures come in clusters, with no sign of wear between them"
    elif falls >= SURE:
        claim = "The equipment improves as it runs"
    elif rises < UNLIKELY:
        claim = "There is little sign of wear-out"
    else:
        claim = "The data cannot tell whether the equipment wears out"
    surest = max(rises, falls)
    chance = percent(surest) if surest >= SURE else f"of wear {percent(rises)}"
    return finding(
        f"{claim} (probability {chance}).",
        f"{claim}: {chances}",
        *_against_trend_tests(average, history, rises, falls),
    )


def _without_ages(average: Average, history: History) -> Finding:
    """Answer for a log that began with the systems in service, where time is not their age."""

    def since_repair(posterior: Posterior, draws: Draws) -> Array:
        # Where no repair moves the age, a rising hazard is only a trend over the log.
        return posterior_trend(posterior, draws) if posterior.bound.process.parts else 0.0

    rises = float(np.mean(average.pooled(since_repair) > 0))
    if rises >= SURE:
        claim = "Wear builds up between repairs"
    elif rises < UNLIKELY:
        claim = "There is little sign of wear between repairs"
    else:
        claim = "The data cannot tell whether wear builds up between repairs"
    try:
        direction = _clear_trend(history)
    except FitError:
        trend = ""
    else:
        found = f"the failure rate {direction}" if direction else "no clear rise or fall"
        trend = f"Over the log, the trend tests find {found}."
    wear = f"{claim} (probability {percent(rises)})."
    unknown = "The systems' ages are not known, so wear with age cannot be judged."
    return finding(
        f"{unknown} {wear}",
        unknown,
        trend,
        wear,
        "For the ages, give the date on which each system entered service.",
    )


def _clear_trend(history: History) -> str | None:
    """Give the direction that most of the trend tests find, if they find one."""
    tests = trend_tests(history)
    clear = tests["direction"][tests["p_value"] <= _TREND_LEVEL]
    return clear.mode()[0] if 2 * len(clear) > len(tests) else None


def _against_trend_tests(
    average: Average, history: History, rises: float, falls: float
) -> Iterator[str]:
    """Say why the trend over a system's whole life is not what the answer on wear suggests."""
    try:
        direction = _clear_trend(history)
    except FitError:
        return
    restored = average.share(lambda fit: posterior_of(fit).bound.process.parts) >= 0.5
    if direction is None:
        if rises >= SURE and restored:
            yield "The trend tests see no rise over a life, as maintenance takes the wear away."
        return
    if (rises if direction == "rising" else falls) >= SURE:
        return
    cause = (
        "which the models put down mostly to a bathtub curve"
        if _is_bathtub(average)
        else "which the models put down mostly to a drift of the whole fleet's rate"
        if average.share(lambda fit: fit.model.drift) >= 0.5
        else "which the models put down mostly to what the repairs do"
        if restored
        else "which is less sure once failures are seen to come in runs"
        if _has_repeats(average)
        else "which is less sure once a constant rate is given its due"
    )
    yield f"Over a system's whole life the trend tests do find the rate {direction}, {cause}."


def _is_bathtub(average: Average) -> bool:
    return average.share(lambda fit: isinstance(fit.model.baseline, Bathtub)) >= 0.5


def _has_repeats(average: Average) -> bool:
    return average.share(lambda fit: fit.model.repeats) >= 0.5


def _repairs_harm(average: Average) -> bool:
    ratio = average.pooled(functools.partial(repair_ratio, code=CORRECTIVE))
    return bool(np.mean(ratio > 1 + _NO_CHANGE) >= 0.5)


def _repairs(average: Average, history: History) -> Iterator[str]:
    """Say what each kind of repair does to the failures that follow."""
    processes = (posterior_of(fit).bound.process for fit in average.fits.values())
    seen = {code for process in processes for action in process.actions for code in action.codes}
    if CORRECTIVE in seen:
        aside = "Repeat failures apart, " if _has_repeats(average) else ""
        yield _repair(average, CORRECTIVE, "corrective repair", aside)
    follow = average.share(lambda fit: fit.model.after_pm) >= 0.5
    aside = "The failures just after it apart, " if follow else ""
    for code, name in enumerate(history.pm_types, CORRECTIVE + 1):
        label = "PM"
        if len(history.pm_types) > 1:
            label = "PM of no stated type" if name == UNTYPED_PM else f"PM ({name})"
        if name in pm_on_condition_of(history):
            text = (
                f"A {label} is done on condition, so it is not judged: the log cannot show what "
                "would have failed without it."
            )
            yield finding(text, text)
        elif code in seen:
            yield _repair(average, code, label, aside)


def _repair(average: Average, code: int, label: str, aside: str) -> Finding:
    """Judge one kind of repair; `aside` opens the sentence with what that leaves out."""

    def sentence(words: str) -> str:
        return f"{aside}{words}" if aside else words[0].upper() + words[1:]

    account = _leading_account(average, code, label)
    if len(average.fits) == 1:
        return finding(sentence(account), sentence(account))
    ratio = average.pooled(functools.partial(repair_ratio, code=code))
    lowers, raises = (float(np.mean(x > _NO_CHANGE)) for x in (1 - ratio, ratio - 1))
    if lowers >= SURE:
        gist = sentence(
            f"a {label} helps: it removes {Figure(ratio):removed} of the next failures."
        )
        return finding(gist, gist, account and f"Most likely {account}")
    if raises >= SURE:
        # The models get there by taking age off a system that improves with age. Told so, a reader
        # would think that the repair restores it.
        gist = sentence(
            f"after a {label}, failures come {Figure(ratio)} times as often for a while."
        )
        gist += "" if code == CORRECTIVE else f" {repeats.FINDS_OR_CAUSES}"
        return finding(gist, gist)
    claim = sentence(
        f"there is little sign that a {label} changes anything"
        if max(lowers, raises) < UNLIKELY
        else f"the data cannot tell what a {label} does"
    )
    return finding(
        f"{claim}.",
        f"{claim}: it lowers the failures that follow with probability {percent(lowers)}, leaves "
        f"them as they were with {percent(1 - lowers - raises)} and raises them with "
        f"{percent(raises)}.",
    )


def _leading_account(average: Average, code: int, label: str) -> str:
    """Give a repair in one model's own terms, if it and its twins are more likely than not."""
    plain = average.probability.groupby(average.plain, sort=False).sum()
    fit = next(
        fit for name, fit in average.fits.items() if average.keys[name].plain == plain.idxmax()
    )
    actions = posterior_of(fit).bound.process.actions if plain.max() >= 0.5 else ()
    return next((_restores(x, label, fit) for x in actions if code in x.codes), "")


def _restores(action: Action, label: str, fit: Fit) -> str:
    values = posterior_of(fit).bound.process.typical(posterior_of(fit).draws)
    figures = {name: Figure(x) for name, x in action.factors(values).items()}
    sentence = f"a {label} {action.in_words(figures)}"
    sentence += " on average." if action.random else "."
    free = [p.name for p in action.parameters if is_vague(fit, p.name)]
    of_spread = tuple(name for name in free if name.endswith(("_concentration", "_shape")))
    if vague := [_spoken(name, action) for name in free if name not in of_spread]:
        sentence += f" The data say little about {' or '.join(vague)} beyond the prior."
    spreads = [
        f"{Figure(random_effect.sd(values)):.2g} in " + _spoken(name, action)
        for name, random_effect in action.random.items()
    ]
    if spreads:
        sentence += f" One differs from the next by an sd of {' and '.join(spreads)}"
        sentence += ", which rests mostly on the prior." if of_spread else "."
    return sentence


def _spoken(name: str, action: Action) -> str:
    words = name.removeprefix(action.prefix).removesuffix("_mean").replace("_", " ")
    return "the chance of renewal" if words == "p perfect" else f"the {words}"


def is_vague(fit: Fit, name: str) -> bool:
    """Tell whether a free parameter's posterior is about where, and as wide as, its prior."""
    prior = posterior_of(fit).bound.priors.get(name)
    if prior is None or not prior.is_proper:
        return False
    return not is_informative(posterior_of(fit).draws.free[name], prior.quartiles)
