"""The usual headings of columns, and what each says of its column."""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import lru_cache

from bayes_maint.history.intake.cells import label
from bayes_maint.history.intake.options import Options
from bayes_maint.history.intake.units import UNITS

GIVEN, OWN_NAME, USUAL, POSSIBLE = range(4)
"""How surely a heading has a role, the surest first."""

_THING = (
    "(?:system|sys|asset|unit|machine|equipment|equip|vehicle|engine|truck|device|item|serial|"
    "aircraft|plane|locomotive|car|pump|turbine|tag)"
)
_KIND = "(?:type|kind|code|category|class)"
_WORK = "(?:event|failure|fail|repair|breakdown|maintenance|maint|work|workorder|wo|order|pm)"
_UNIT = f"(?:{'|'.join(UNITS)})"
_LONG_UNIT = "(?:hours|hrs|days|weeks|months|years|minutes|cycles|km|miles|mileage)"
_TOTAL = "(?:cumulative|cum|total|odometer|meter|age)"
_AMOUNT = f"(?:times?|ages?|{_LONG_UNIT})"
_IN_UNIT = f"(?:(?:in)?{_UNIT})?"
_GAP = (
    f"(?:gaps?(?:times?)?|tbf|tbe|inter(?:arrival|failure|event)(?:times?)?|"
    f"{_AMOUNT}(?:between|since(?:last|previous|prev))(?:{_WORK}s?)?){_IN_UNIT}"
)
_NEW = "(?:inservice|install(?:ed|ation)?|commission(?:ed|ing)?)"
_OUTAGE = "(?:outage|downtime|down|malfunction|breakdown|failure|fault|stoppage)"
_WHEN = "(?:date|time|datetime|timestamp|at|on)"
_USUAL = {
    "system": f"{_THING}(?:id|no|nr|num|number|name|tag|code)?",
    "time": f"(?:{_TOTAL}?(?:operating|op|running|run|service|engine|flight|system|{_WORK})?"
    f"k?{_AMOUNT}(?:(?:at|to|of){_WORK}|sincenew|inservice)?|odometer|meter(?:reading)?|hourmeter|"
    f"ttf){_IN_UNIT}",
    "date": f"{_WORK}?(?:date|datetime|timestamp)|dateof{_WORK}|(?:failed|occurred)(?:at|on)|"
    f"{_OUTAGE}(?:start(?:ed)?|begin|from){_WHEN}?|(?:went)?down(?:at|on|since|date)|wentdown",
    "restored": f"{_WHEN}?(?:restored|restoration|(?:back|return(?:ed)?)(?:in|to)service|backup|"
    f"{_OUTAGE}(?:end(?:ed)?|until)){_WHEN}?|up(?:at|on)",
    "event": f"events|{_WORK}{_KIND}|eventname",
    "pm_type": "pmkind",
    "start": f"(?:t|time|age)?(?:start|from|begin|entry)(?:time|age|date)?{_IN_UNIT}|"
    "(?:t|time|age)0",
    "stop": f"(?:t|time|age)?(?:stop|to|end|exit|finish)(?:time|age|date)?{_IN_UNIT}|"
    "(?:t|time|age)1",
    "count": "counts|(?:n|no|num|number)?(?:of)?(?:failures|repairs|replacements)|"
    "(?:n|no|num|number)(?:of)?events|(?:failure|event|repair)count",
    "component": "(?:comp|component|part|subsystem)(?:id|name)?",
    "in_service": f"(?:date)?{_NEW}(?:date|on|since)?",
    "as_of": "(?:asof|endofobservation|observationend|observeduntil|lastobserved|currentage)"
    f"(?:date|on)?{_IN_UNIT}",
    "retired": "(?:date|age)?(?:of|at)?(?:outofservice|retire(?:d|ment)|decommission(?:ed|ing)?|"
    f"scrap(?:ped|(?=date))|dispos(?:ed|al))(?:date|on|at|age)?{_IN_UNIT}",
    "cost": f"(?:total|actual|totalactual)?{_WORK}?costs?(?:usd|eur|gbp)?",
    "downtime": f"(?:total)?(?:downtime|outage(?:time|duration)|timetorepair|ttr){_IN_UNIT}|"
    f"(?:down|outage){_LONG_UNIT}|{_LONG_UNIT}down",
}
_POSSIBLE = {
    "system": "id|name|sample|subject",
    "time": f"t|hour|day|{_GAP}",
    "date": "when",
    "event": f"{_KIND}|status|state|action|activity|outcome|censor(?:ing)?|"
    "(?:is)?(?:failed|failure|censored)",
    "count": "n",
    "in_service": f"{_NEW}(?:year|yr)|year(?:of)?{_NEW}",
}
_LAYOUTS = {
    "vam": {"type": "event"},
    "surpyval": {"x": "time", "i": "system", "c": "event", "n": "count"},
    "jmp": {"cost": "event"},
    "sas": {"value": "event"},
    "lives": dict.fromkeys(("life", "lifetime", "duration"), "time")
    | dict.fromkeys(("quantity", "qty", "frequency", "freq"), "count"),
}
HINTS = {
    "system": f"{_THING}|loc",
    "time": f"{_TOTAL}|{_AMOUNT}",
    "date": "start|begin|fail|occur|report|outage|down",
    "event": f"{_KIND}|event|activity",
}
"""Words that make one column likelier than another, though they settle nothing."""
_ORDINAL = "[0-9]+(?:st|nd|rd|th)?|first|second(?!s)|third|(?:four|fif|six|seven|eigh|nin|ten)th"


def role_of(heading: object, options: Options) -> tuple[str, int] | None:
    """Give the role that a heading suggests, and how surely."""
    for role in options.columns or ():
        if any(is_called(heading, given) for given in options.headings(role) or ()):
            return role, GIVEN
    return _suggested_role(heading, options)


def roles_of(headings: Collection[str], options: Options) -> list[tuple[str, int] | None]:
    """Give the same for each of a table's headings, of which a name means the closest."""
    found = [_suggested_role(heading, options) for heading in headings]
    for role in reversed(list(options.columns or ())):
        for name in options.headings(role) or ():
            for index in called(headings, name):
                found[index] = role, GIVEN
    return found


def called(headings: Collection[str], name: str) -> list[int]:
    """Find the headings that a typed name means. One that is spelt the same wins."""
    for is_alike in (
        lambda heading: label(heading) == label(name),
        lambda heading: _words(heading) == _words(name),
        lambda heading: is_called(heading, name),
    ):
        if found := [index for index, heading in enumerate(headings) if is_alike(heading)]:
            return found
    return []


def is_called(heading: object, name: str) -> bool:
    """Tell whether a name that the user typed means this heading."""
    if "(" in name or "[" in name:
        return _words(heading) == _words(name)
    return key(heading) == key(name)


def key(heading: object) -> str:
    """Reduce a heading to its letters and digits, without what stands in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[][^(\[]*[)\]]", "", label(heading)[:200].lower()))


def stem(heading: object) -> str | None:
    """Give what a numbered heading, such as "Failure 2", shares with the others of its series."""
    bare = re.sub(f"^(?:{_ORDINAL})|(?:{_ORDINAL})$", "", key(heading))
    return None if bare == key(heading) else bare


def times_in(heading: str) -> str | None:
    """Give "gaps" or "ages" if a heading says which it holds."""
    if re.fullmatch(_GAP, key(heading)) or {"between", "gap", "gaps"} & set(_words(heading)):
        return "gaps"
    return "ages" if re.search(f"^{_TOTAL}|sincenew|cumulative", "".join(_words(heading))) else None


def unit_in(heading: str) -> str | None:
    """Give the unit that a heading names, unless it is a multiple such as 1000 h."""
    words = _words(heading)
    if any(re.match("[0-9]|thousand|hundred|million|k$", word) for word in words):
        return None
    return next((UNITS[word] for word in reversed(words) if word in UNITS), None)


def _suggested_role(heading: object, options: Options) -> tuple[str, int] | None:
    found = _usual_role(key(heading), options.layout)
    return None if found is None or options.headings(found[0]) == [] else found


def _words(heading: object) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label(heading)).lower())


@lru_cache(maxsize=4096)
def _usual_role(name: str, layout: str | None) -> tuple[str, int] | None:
    if name in _LAYOUTS.get(layout or "", ()):
        return _LAYOUTS[layout or ""][name], OWN_NAME
    for role in _USUAL:
        if name == role.replace("_", ""):
            return role, OWN_NAME
    for sureness, patterns in ((USUAL, _USUAL), (POSSIBLE, _POSSIBLE)):
        for role, pattern in patterns.items():
            if re.fullmatch(pattern, name):
                return role, sureness
    return None
