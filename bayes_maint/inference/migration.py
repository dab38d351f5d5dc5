"""What files of formats 1 to 3 hold only in words: their notices' codes and their models' keys.

This is the one place that reads sentences and names back. Those of past releases cannot change.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

from bayes_maint.codes import AS_READ
from bayes_maint.history.table import Premises
from bayes_maint.history.ties import tie_code
from bayes_maint.notices import Notice, about, restored
from bayes_maint.spec.keys import EXTENSIONS, Key

_OF_READING = {
    "assumed_ages": "No in-service date for|without a record to start from",
    "assumed_end": "No end of observation for|without an end row",
    "assumed_start": "at age 0 as the start of a system",
    "counts_or_times": "biases every estimate|a running total|A period without a row",
    "ties_as_stops": "repeat the time of another",
    "tied_pms": "at the time of a failure or another PM",
    "duplicate_rows": "if entered twice",
    "early_end": "ends long before the log does",
    "events_left_out": "outside the watched time|before installation|not wholly in"
    "|after the end of observation",
    "gaps_or_ages": "The times are out of order|Gaps were taken",
    "systems_left_out": "No row is left of|with no known time at risk",
    "tied_readings": "the last counts",
    "unmatched_systems": "differ only in case|of systems lacks|that the log lacks",
}
_OF_FITTING = {
    "not_fitted": "Not fitted, and left out",
    "not_screened": "Not screened, and kept",
    "all_rejected": "Every model is rejected",
    "chains_disagree": "The chains disagree",
    "divergences": "transitions diverged",
    "few_draws": "Too few effective draws",
    "lost_replicates": "replicates exploded",
    "missed_mode": "Two SMC runs gave",
    "models_left_out": "With this many repairs|Failures were counted by period, and",
    "noisy_evidence": "The log evidence has a standard error",
    "pm_in_replicates": "follow no period",
    "pm_without_effect": "the model gives them no effect",
    "rough_fit": "too improbable to",
    "truncated_prior": "truncated and renormalised",
    "unit_of_exposure": "The exposure is",
    "unseen_failures": "with a late start or a gap",
}
_TIES = re.compile(r"Tied times: ([\d,]+) failures? at the time of another")
_ONE_LIFE = "A unit that failed has ended its one life"


def notices_of_reading(saved: Iterable[Any], failures: int) -> list[Notice]:
    """Give a saved history's notices, of any format."""
    found = []
    for own in saved:
        if isinstance(own, Mapping):
            found.append(restored(own))
        elif ties := _TIES.match(own):
            tied = int(ties[1].replace(",", ""))
            found.append(Notice(tie_code(tied, failures), own, failures=tied))
        else:
            found.append(Notice(_code(own, _OF_READING, AS_READ), own))
    return found


def notices_of_fitting(saved: Iterable[Any], models: Iterable[object] = ()) -> tuple[Notice, ...]:
    """Give the warnings of a saved fit, or of a comparison of these models, of any format."""
    names = set(map(str, models))
    return tuple(restored(x) if isinstance(x, Mapping) else _of_fitting(x, names) for x in saved)


def premises_in(notices: list[str]) -> Premises:
    """Give what the notices of an older file say that its rows cannot."""
    return Premises(
        true_ages=not any(re.search(_OF_READING["assumed_ages"], text) for text in notices),
        one_life=any(_ONE_LIFE in text for text in notices),
    )


def key_from_name(name: Any) -> Key:
    """Give the key of a model in an older file."""
    plain, *extensions = str(name).split("+")
    is_twin = extensions and set(extensions) <= EXTENSIONS.keys()
    return Key(plain, tuple(extensions)) if is_twin else Key(name)


def _of_fitting(text: str, models: set[str]) -> Notice:
    code = _code(text, _OF_FITTING, "other")
    label, _, sentence = text.partition(": ")
    if sentence and set(subject := label.split(", ")) <= models:
        return about(Notice(code, sentence), subject, label)
    return Notice(code, text)


def _code(text: str, patterns: Mapping[str, str], otherwise: str) -> str:
    return next((code for code, words in patterns.items() if re.search(words, text)), otherwise)
