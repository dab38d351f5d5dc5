"""Advice in words. Nothing here decides anything."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_maint.display import duration, figure, per, percent, rounded
from bayes_maint.errors import counted
from bayes_maint.forecasting.practice import UNEVEN
from bayes_maint.history.event_table import CORRECTIVE
from bayes_maint.history.table import has_true_ages
from bayes_maint.notices import Notice
from bayes_maint.policies.choosing import Reason
from bayes_maint.policies.costs import WORK_ORDERS, pm_cost, pm_in_words
from bayes_maint.policies.figures import Saving, logged_rates
from bayes_maint.policies.present import FAILURES, LIFE, STEP, VIRTUAL_AGE, Present
from bayes_maint.policies.weighing import Weighing
from bayes_maint.selection.verdict import FEW_FAILURES

_CYCLES_TO_LEARN = 2  # The first cycle of a new interval began under the old one.
_MOSTLY = 0.5


class Recommendation(NamedTuple):
    """The parts of the advice, each in whole sentences or empty.

    Attributes
    ----------
    action, grounds, outlook : str
        What to do; its saving, or why nothing should change; and what should happen next.
    costs : str
        What the present practice costs, and how far the cost of a failure may be out.
    limits : tuple of Notice
        What the advice could not judge.
    depends_on_costs : bool
        False if no cost could have changed it.
    """

    action: str
    grounds: str
    outlook: str
    costs: str
    limits: tuple[Notice, ...]
    depends_on_costs: bool

    @classmethod
    def of(cls, weighing: Weighing) -> Recommendation:
        """Word a choice."""
        return cls(
            _action(weighing),
            " ".join([_grounds(weighing), *_on_own_lives(weighing)]),
            " ".join(_outlook(weighing)),
            " ".join(_costs(weighing)),
            tuple(_limits(weighing)),
            _depends_on_costs(weighing),
        )

    @property
    def paragraphs(self) -> list[str]:
        """The parts that are not empty, in order."""
        return list(
            filter(None, [self.action, self.grounds, self.outlook, self.costs, *self.limits])
        )

    def __str__(self) -> str:
        return " ".join(self.paragraphs)


def notes_on(weighing: Weighing) -> Iterator[str]:
    """Say on what basis the costs are averaged, and what makes a figure rough."""
    present = weighing.present
    unit = weighing.ensemble.time_unit
    if present.basis.horizon or present.basis.discount_rate:
        yield f"Costs are those of a new system {present.basis.in_words(unit)}."
    if not present.basis.horizon:
        yield (
            "Costs are averaged over a system's life or, if it is never replaced, over its first "
            f"{duration(present.horizon, unit)}."
        )
    if weighing.prices.ran_away > _MOSTLY:
        yield Notice(
            "unstable_cost",
            "Under the present practice most simulated lives fail ever faster, and were cut off. "
            "Its cost, and any saving, are then higher than stated.",
            ran_away=weighing.prices.ran_away,
        )


def _action(weighing: Weighing) -> str:
    present = weighing.present
    option = weighing.choice.option
    if option:
        kept = _habits(weighing, set(present.intervals) - set(weighing.changes(option)))
        text = _sentence(_changes(weighing, option))
        return f"{text} Keep {_listed(kept)}." if kept else text
    habits = _habits(weighing, {LIFE, FAILURES, VIRTUAL_AGE, *present.intervals})
    return f"Keep the present practice: {_listed(habits) or 'repair on failure'}."


def _habits(weighing: Weighing, entries: set[int]) -> list[str]:
    """Describe those of these entries that are in use today."""
    present = weighing.present
    unit = weighing.ensemble.time_unit
    found = [
        f"{pm_in_words(present.pm_type(entry))} {_how_often(weighing, entry)}"
        for entry in reversed(present.intervals)
        if entry in entries and present.settings[entry] < math.inf
    ]
    in_use = [x for x in (FAILURES, VIRTUAL_AGE, LIFE) if x in entries]
    if when := _when_to_replace(present.settings, in_use, unit):
        found.append(f"replacement {when}")
    return found


def _how_often(weighing: Weighing, entry: int) -> str:
    present = weighing.present
    unit = weighing.ensemble.time_unit
    task = present.routine.tasks[entry]
    if entry in present.on_condition:
        return "on condition"
    if present.is_sporadic(entry):
        return "now and then, as so far"
    return _every(present, entry, task.setting, unit)


def _every(present: Present, entry: int, interval: float, unit: str | None) -> str:
    task = present.routine.tasks[entry]
    text = f"every {duration(interval, unit)}"
    is_uneven = _is_uneven(present, entry) and not present.is_sporadic(entry)
    pace = present.practice.pace.get(task.action, np.ones(1))
    if is_uneven or np.ptp(pace[np.isfinite(pace)]):
        text += " on average"
    if CORRECTIVE in task.restarts:
        text += " since the last PM or repair"
    return text


def _is_uneven(present: Present, entry: int) -> bool:
    return bool(np.std(present.routine.tasks[entry].spacing) > UNEVEN)


def _when_to_replace(settings: np.ndarray, entries: list[int], unit: str | None) -> str:
    count = settings[FAILURES]
    words = {
        FAILURES: "at failure" if count == 1 else f"at failure number {count:.0f}",
        VIRTUAL_AGE: f"when the virtual age reaches {duration(settings[VIRTUAL_AGE], unit)}",
        LIFE: f"at the age of {duration(settings[LIFE], unit)}",
    }
    return ", or else ".join(words[entry] for entry in entries if settings[entry] < math.inf)


def _changes(weighing: Weighing, option: int) -> str:
    """Say what an option does otherwise than today, as an order that begins in lower case."""
    present = weighing.present
    unit = weighing.ensemble.time_unit
    settings = weighing.prices.settings[option]
    changed = weighing.changes(option)
    parts = []
    for entry in reversed(present.intervals):
        name = pm_in_words(present.pm_type(entry))
        today = present.settings[entry]
        has_timetable = present.has_timetable(entry)
        besides = ", not just now and then as so far" if present.is_sporadic(entry) else ""
        if present.limit_of(entry) in changed:
            limit = duration(settings[present.limit_of(entry)], unit)
            parts.append(f"do {name} when the virtual age reaches {limit}")
            if has_timetable:
                parts[-1] += f", and at least {_every(present, entry, settings[entry], unit)}"
            parts[-1] += besides
        elif entry in changed and settings[entry] == math.inf:
            parts.append(f"stop doing {name}")
        elif entry in changed:
            parts.append(f"do {name} {_every(present, entry, settings[entry], unit)}")
            if has_timetable:
                parts[-1] += f", not every {rounded(today)}"
            parts[-1] += besides
    if {LIFE, FAILURES, VIRTUAL_AGE} & set(changed):
        when = _when_to_replace(settings, [FAILURES, VIRTUAL_AGE, LIFE], unit)
        parts.append(f"replace each system {when}")
    return "; and ".join(parts)


def _grounds(weighing: Weighing) -> str:
    choice = weighing.choice
    saving = Saving.of(weighing, choice.tempting)
    amount = f"{saving.median:z.0%} of the present cost"
    if f"{saving.lower:z.0%}" != f"{saving.upper:z.0%}":
        amount += f" (90% interval {saving.lower:z.0%} to {saving.upper:z.0%})"
    chance = percent(saving.probability)
    if choice.reason is Reason.SAVES:
        return f"That should save {amount}. The probability that it saves at all is {chance}."
    if choice.reason is Reason.IN_DOUBT:
        return (
            f"No change is sure enough to save. The most promising is to "
            f"{_changes(weighing, choice.tempting)}. That might save {amount}."
        )
    if choice.reason is Reason.FEW_FAILURES:
        failures = sum(x.history.n_failures for x in weighing.modes if x.history)
        return (
            f"With {counted(failures, 'failure')} on record, any change would rest on what was "
            "assumed beforehand, and not on your data."
        )
    if choice.reason is Reason.NOTHING_TO_TRY:
        return "There is no change that these costs and this log can judge."
    if weighing.varied_lives:
        return "No other age or interval for all systems is likely to save anything."
    return "No change that was tried is likely to save anything."


def _on_own_lives(weighing: Weighing) -> Iterator[str]:
    if varied := weighing.varied_lives:
        yield (
            "The systems differ, so vary the age of replacement as the plan does: sooner for one "
            "that fails more than most, and later for a sound one. That should save about "
            f"{varied.saving:.0%} against one age for all."
        )


def _outlook(weighing: Weighing) -> Iterator[str]:
    """Say what would settle a doubt, or how to go about a change."""
    present = weighing.present
    choice = weighing.choice
    unit = weighing.ensemble.time_unit
    settings = weighing.prices.settings[choice.tempting]
    changed = weighing.changes(choice.tempting)
    stretched = [x for x in changed if settings[x] > present.settings[x]]
    pms = [x for x in changed if x in present.intervals]
    wait = duration(_time_to_learn(weighing, settings[pms]), unit)
    if choice.reason is Reason.FEW_FAILURES:
        yield (
            "Give a like fleet with --earlier, or say what you know with --know, or analyse again "
            f"at {FEW_FAILURES} failures."
        )
    elif choice.reason is Reason.IN_DOUBT and pms:
        yield f"To settle it, try that on a few systems, and analyse again after {wait}."
    elif choice.reason is Reason.IN_DOUBT:
        yield f"More running at old ages would settle it, so analyse again after {wait}."
    elif choice.option and any(settings[x] < math.inf for x in stretched):
        yield "Longer intervals lie beyond the record, so this is only one step."
        yield f"Analyse again after {wait}, before you take the next."
    elif choice.option and weighing.ensemble.history:
        yield f"Analyse again after {wait}."
    is_offered = choice.reason in (Reason.SAVES, Reason.IN_DOUBT)
    if is_offered and weighing.does_less_pm(choice.tempting):
        yield "A PM may be there for safety or by law, which these costs do not show: check first."
        if any(_is_uneven(present, entry) for entry in stretched):
            yield "If it is done on a warning, keep it, and say so with --pm-on-condition."
    if choice.option and weighing.present.routine.with_settings(settings).needs_monitor:
        yield _virtual_age(weighing)


def _time_to_learn(weighing: Weighing, intervals: np.ndarray) -> float:
    """Give a round time in which new intervals run their course, and enough failures come.

    Past half the record, more waiting for failures is worth less than another look.
    """
    history = weighing.ensemble.history
    span = weighing.present.span
    systems = len(history.systems) if history else 1
    enough = max(FEW_FAILURES * weighing.ensemble.mean_gap / systems, span / 10)
    cycles = _CYCLES_TO_LEARN * intervals[intervals <= STEP * span].max(initial=0.0)
    return float(f"{max(min(enough, span / 2), cycles):.2g}")


def _virtual_age(weighing: Weighing) -> str:
    """Say how to work the virtual age out."""
    estimate = weighing.ensemble.members[0].estimated_system()
    values = estimate.values(0)
    effects = [
        f"A {x.label} {x.in_words({n: Fixed(v) for n, v in x.factors(values).items()})}."
        for x in estimate.process.actions
        if x.parts
    ]
    meaning = "The virtual age is how old a system behaves, and the plan works it out for each."
    return " ".join([meaning, *effects])


class Fixed(float):
    """An estimate as it stands in an effect's account of itself, without an interval."""

    def __format__(self, how: str) -> str:
        value = 1 - self if how == "removed" else float(self)
        return format(value, ".0%" if how in ("removed", "share") else how or ".3g")


def _depends_on_costs(weighing: Weighing) -> bool:
    return weighing.choice.reason not in (Reason.FEW_FAILURES, Reason.NOTHING_TO_TRY)


def _costs(weighing: Weighing) -> Iterator[str]:
    present = weighing.present
    unit = weighing.ensemble.time_unit
    life = min(present.settings[LIFE], present.horizon)
    span = f"over its first {duration(life, unit)}"
    if present.settings[[LIFE, FAILURES, VIRTUAL_AGE]].min() < present.horizon:
        span = "over its life"
    rate = figure(np.median(weighing.cost[0]), 3)
    yield f"By the models, the present practice costs a system {rate} {per(unit)} {span}."
    if logged := logged_rates(weighing):
        part = f", of which repairs were {figure(logged.repairs, 3)}" if logged.work else ""
        yield f"In the log it has cost {figure(sum(logged), 3)}{part}."
    if _depends_on_costs(weighing):
        low, high = weighing.repair_cost_range
        tried = weighing.by_repair_cost.index
        least = rounded(low, 2) + (" or less" if low == tried[0] else "")
        most = rounded(high, 2) + (" or more" if high == tried[-1] else "")
        given = figure(weighing.costs.repair, 3)
        if low == high:
            yield f"The advice is finely balanced: it holds only if a failure costs about {given}."
        else:
            yield f"The advice holds if a failure costs from {least} to {most}; {given} was used."


def _limits(weighing: Weighing) -> Iterator[Notice]:
    present = weighing.present
    costs = weighing.costs
    history = weighing.ensemble.history
    for entry in reversed(present.intervals):
        name = present.pm_type(entry)
        if entry in present.on_condition:
            text = f"{pm_in_words(name)} is done on condition, so it is neither judged nor retimed."
            yield Notice("pm_on_condition", text, pm_types=[name])
        elif pm_cost(costs, name) is None and present.settings[entry] < math.inf:
            text = f"{pm_in_words(name)} has no cost, so it is kept. Give one to have it judged."
            yield Notice("work_not_tried", text, pm_types=[name])
    if costs.pm is not None and not present.pm_types:
        yield Notice(
            "work_not_tried",
            "The log does not show what a PM does, so none was tried. State that with pm_effect, "
            "or --pm-age-factor.",
        )
    if costs.replacement is None and present.settings[LIFE] < math.inf:
        text = "A replacement has no cost, so the life is kept. Give one to have it judged."
        yield Notice("work_not_tried", text)
    if costs.replacement is not None and history and not has_true_ages(history):
        yield Notice(
            "unknown_ages",
            "The systems' true ages are not known, so no replacement was tried. Give the dates on "
            "which they entered service.",
        )
    judged = [x for x in present.intervals if x not in present.fixed]
    if judged:
        yield from weighing.ensemble.notes_on_pm
    if judged and (follow := weighing.prices.failures_follow_pm.mean()) > _MOSTLY:
        yield Notice(
            "failures_after_pm",
            "Failures rise just after a PM. The log cannot tell whether it finds them, causes them "
            "or was called by them, so less PM is not counted as a saving.",
            probability=follow,
        )
    for note in weighing.notes:
        if isinstance(note, Notice) and note.code == WORK_ORDERS.code:
            yield note


def _listed(parts: list[str]) -> str:
    return ", and ".join(parts)


def _sentence(order: str) -> str:
    return f"{order[0].upper()}{order[1:]}."
