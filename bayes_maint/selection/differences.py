"""What differs, in plain words: between systems, by columns and levels, and over time."""

from __future__ import annotations

import calendar
import re
from collections.abc import Callable, Iterator

import numpy as np

from bayes_maint.display import figure, percent
from bayes_maint.history.table import (
    MODIFIED,
    VINTAGE,
    History,
    calendar_of,
    has_true_ages,
    is_modified,
)
from bayes_maint.inference.posterior import Posterior
from bayes_maint.inference.result import Fit, posterior_of
from bayes_maint.model.covariates import EXPOSURE, SEASON, SEASON_TERMS, source_of
from bayes_maint.model.layout import Draws
from bayes_maint.model.process import FRAILTY_SHAPE
from bayes_maint.selection.answers import Average
from bayes_maint.selection.columns import usable_columns
from bayes_maint.selection.wording import SURE, UNLIKELY, Figure, finding

_VINTAGE = "The vintage is how long ago a system entered service, as against its age at the time."
# To single out a level, such as a crew, takes more than SURE: there are several to choose from.
SINGLED_OUT = 0.95
_NEGLIGIBLE = 1e-3  # Of probability: leaving such a model out singles out no level.
_MOST_NAMED = 3  # As many as a reader keeps in mind.
# By the end of a parameter's name: whether more of it means more failures.
_MORE_IS_WORSE = {
    "age_factor": True,
    "hazard_factor": True,
    "intensity_factor": True,
    "aging_factor": True,
    "rate": True,
    "share": True,
    "scale": False,
    "median": False,
    "time_factor": False,
    "p_perfect": False,
}


def whether(
    average: Average, has: Callable[[Fit], object], sure: str, clause: str
) -> tuple[str, float]:
    """Word the probability of an extension; nothing if the models do not differ in it."""
    chance = average.share(has)
    having = {average.keys[name].plain for name, fit in average.fits.items() if has(fit)}
    if all(map(has, average.fits.values())):
        return "", 1.0
    # Where the leaders were not tried with it, its probability would say nothing.
    if average.probability[average.plain.isin(having)].sum() < 0.5 and chance < 0.5:
        return "", 0.0
    opening = "There is little sign that" if chance < UNLIKELY else "The data cannot tell whether"
    return (
        f"{sure if chance >= SURE else f'{opening} {clause}'} (probability {percent(chance)}).",
        chance,
    )


def frailty(average: Average) -> Iterator[str]:
    """Say whether systems differ for no known reason."""
    has_columns = any(map(_columns, average.fits.values()))
    beyond = ", beyond what the columns explain" if has_columns else ""
    text, chance = whether(
        average,
        lambda fit: fit.model.frailty,
        f"Some systems fail more than others{beyond}",
        f"some systems fail more than others{beyond}",
    )
    spread = ""
    if chance >= 0.5:
        shape = average.pooled(lambda x, draws: x.bound.process.typical(draws).get(FRAILTY_SHAPE))
        lead = "If so, their" if chance < SURE else "Their" if text else "The systems'"
        spread = (
            f"{lead} failure rates have a coefficient of variation of {Figure(shape**-0.5):.2g}."
        )
    if text or spread:
        yield finding(text or spread, text, spread)


def columns(average: Average, history: History) -> Iterator[str]:
    """Say whether the covariates explain anything, and give their rate ratios."""
    fit = next(average.holding(_columns), None)
    if fit is None:
        return
    names = ", ".join(_columns(fit))
    text, chance = whether(
        average,
        _columns,
        f"The columns tried ({names}) explain differences",
        f"the columns tried ({names}) explain any",
    )
    if text:
        unused = usable_columns(history).unused
        unused = {
            name: reason for name, reason in unused.items() if name not in fit.model.covariates
        }
        has_vintage = f"log({VINTAGE})" in _columns(fit) and VINTAGE not in history.covariates
        yield finding(
            text,
            text,
            _VINTAGE if has_vintage else "",
            *(f"{name} {reason}, and was not used." for name, reason in unused.items()),
            "A column that was recorded after the failures, or because of them, would mislead.",
        )
    process = posterior_of(fit).bound.process
    values = process.typical(posterior_of(fit).draws)
    terms = process.covariates
    sources = {source_of(name, [*history.covariates, *history.readings]) for name in _columns(fit)}
    terms = tuple(x for x in terms if x.source in sources and x.parameter.name != EXPOSURE)
    for term in terms if chance >= 0.5 else ():
        ratio = np.exp(values[term.parameter.name])
        if not text or max(np.mean(ratio > 1), np.mean(ratio < 1)) >= SURE:
            comma = "" if term.levels else ","  # A number's meaning ends in a clause of its own.
            sentence = f"The rate ratio of {term.meaning}{comma} is {Figure(ratio)}."
            # Columns that the user asked for are the point of the analysis.
            yield sentence if text else finding(sentence, sentence)


def _columns(fit: Fit) -> list[str]:
    """Name a model's covariates, but for those that answer a question of their own."""
    apart = {SEASON: _is_seasonal(fit), MODIFIED: is_modified(fit.history)}
    return [name for name in fit.model.covariates if not apart.get(name)]


def _is_seasonal(fit: Fit) -> bool:
    return SEASON_TERMS[0] in posterior_of(fit).bound.process.parameters


def season(average: Average) -> Iterator[str]:
    """Say whether the rate goes with the time of year, and when it is highest."""
    fit = next(average.holding(_is_seasonal), None)
    if fit is None:
        return
    clause = "failure rate goes with the season"
    text, chance = whether(average, _is_seasonal, f"The {clause}", f"the {clause}")
    if chance < 0.5:
        if text:
            yield finding(text, text) if chance >= UNLIKELY else text
        return
    values = posterior_of(fit).bound.process.typical(posterior_of(fit).draws)
    sin, cos = (values[name] for name in SEASON_TERMS)
    month = calendar.month_name[int(np.arctan2(np.mean(sin), np.mean(cos)) * 6 // np.pi) % 12 + 1]
    swing = Figure(np.exp(2 * np.hypot(sin, cos)))
    lead = "If so, it" if chance < SURE else "It" if text else "The failure rate"
    peak = f"{lead} is highest around {month}, at {swing} times its lowest."
    yield finding(f"{text} {peak}".strip(), text, peak)


def drift(average: Average) -> Iterator[str]:
    """Say whether the whole fleet's rate wanders."""
    fit = next(average.holding(lambda fit: fit.model.drift), None)
    if fit is None:
        return
    clock = "age" if has_true_ages(fit.history) else "time"
    clock = "the calendar" if calendar_of(fit.history) else clock
    clause = f"whole fleet's rate wanders with {clock}"
    text, chance = whether(average, lambda fit: fit.model.drift, f"The {clause}", f"the {clause}")

    def latest(posterior: Posterior, draws: Draws) -> np.ndarray | None:
        path = posterior.bound.process.drift
        return path.log_level(np, draws, np.arange(draws.count), {}, -1) if path else None

    level = ""
    if chance >= SURE:
        level = (
            f"At the end of the record it is {Figure(np.exp(average.pooled(latest))):.2g} times "
            "its usual level, and the forecast is wider for what it may do next."
        )
    if text or level:
        yield finding(text or level, text, level)


def levels(average: Average) -> Iterator[str]:
    """Say whether each varying parameter does differ by level, and which levels stand out."""
    for asked in dict.fromkeys(x for fit in average.fits.values() for x in _varying(fit)):
        name, column = asked
        clause = f"the {_spoken(name)} differs by {column}"
        text, _ = whether(average, lambda fit: asked in _varying(fit), "T" + clause[1:], clause)  # noqa: B023
        tables = {
            model: fit.levels().loc[_varying(fit)[asked]]
            for model, fit in average.fits.items()
            if asked in _varying(fit) and (average.probability[model] > _NEGLIGIBLE or not text)
        }
        if not tables:
            yield finding(text, text)
            continue
        above = sum(average.probability[model] * x["p_above"] for model, x in tables.items())
        below = average.probability[list(tables)].sum() - above
        table = next(iter(tables.values()))
        is_worse = next((x for end, x in _MORE_IS_WORSE.items() if name.endswith(end)), None)
        chance = {True: above, False: below, None: np.maximum(above, below)}[is_worse]
        named = [
            f"{column} {level} {'stands out' if is_worse is None else 'does worse'} "
            f"(probability {percent(p)}), at {figure(table['median'][level], 3)} against "
            f"{figure(table['median'].drop(level).median(), 3)} for the others."
            for level, p in chance[chance >= SINGLED_OUT].nlargest(_MOST_NAMED).items()
        ]
        named = [x[0].upper() + x[1:] for x in named] or [f"No {column} is clearly worse."]
        opening = text or f"The {_spoken(name)} may differ by {column}."
        yield finding(f"{opening} {named[0]}", opening, *named)


def _spoken(name: str) -> str:
    return re.sub("^pm_", "PM's ", re.sub("^cm_", "repair's ", name)).replace("_", " ")


def _varying(fit: Fit) -> dict[tuple[str, str], str]:
    """Name the parameter for each factor and column: a random factor's mean stands for it."""
    poolings = posterior_of(fit).bound.process.poolings
    return {(name.removesuffix("_mean"), x.column): name for name, x in poolings.items()}
