"""The values that reading options take. The command line's help reads them, so import nothing."""

ROLES = (
    "system",
    "time",
    "date",
    "event",
    "pm_type",
    "start",
    "stop",
    "restored",
    "count",
    "component",
    "in_service",
    "as_of",
    "retired",
    "cost",
    "downtime",
)
CHOICES = {
    "layout": ("vam", "surpyval", "jmp", "sas", "wide", "lives"),
    "times": ("ages", "gaps", "periods", "meter"),
    "ties": ("auto", "stop", "separate"),
    "duplicates": ("keep", "drop"),
    "before_service": ("refuse", "drop"),
    "date_order": ("dmy", "mdy", "ymd", "serial"),
    "decimal": (".", ","),
}
MEANINGS = "failure, pm, pm:<type>, start, end, in_service, retired, renewed, modified or ignore"
OPTIONS = {
    "layout": (None, "the program that wrote the file, or what a row holds if it is a system"),
    "times": (None, "times are since new, between events, of periods, or of a replaced meter"),
    "ties": (None, "whether a system's failures at one time are one stop (default: auto)"),
    "duplicates": (None, "what to do with rows that are exactly alike (default: keep, and warn)"),
    "merge_within": ("TIME", "count a system's events of one kind as one if they are this close"),
    "maintenance": ("FILE", "a second log, of PMs; a failure that stands in both counts once"),
    "systems": ("FILE", "a table of all systems, with covariates and in-service dates"),
    "readings": ("FILE", "a table of values that change, by system and date or age"),
    "component": ("NAME", "read the events of this component only"),
    "pm_on_condition": ("TYPE", "PM, or PM of these types, was done on a warning sign"),
    "in_service": ("DATE", "when the systems were new, or `first` for each one's first record"),
    "unknown_ages": (None, "the systems were not new at time 0, which is only when the log began"),
    "before_service": (None, "what to do with events before installation (default: refuse)"),
    "watched_from": ("WHEN", "the date or age from which failures were recorded"),
    "as_of": ("WHEN", "the date or age until which failures were recorded"),
    "unwatched": ("FROM..TO", "dates or ages between which nothing was recorded, for any system"),
    "modified": ("WHEN", "the date or age at which the systems were modified, to judge that"),
    "time_unit": ("UNIT", "the unit of the ages, such as hours (default for dates: days)"),
    "hours_per_day": ("HOURS", "the hours that a system runs in a day, to count running time"),
    "date_order": (None, "the order in dates such as 01/02/2024, or a spreadsheet's day numbers"),
    "decimal": ("MARK", "the decimal mark, a point (.) or a comma (,)"),
    "encoding": ("NAME", "the encoding of text that is not Unicode, such as cp1250"),
    "sheet": ("NAME", "the sheet that holds the log; any table may be given as FILE#SHEET"),
}
"""The plain options: what to call the value unless it is a choice, and what it says."""
SWITCHES = ("unknown_ages", "pm_on_condition")
"""Those that may be simply true."""
LISTS = ("pm_on_condition", "unwatched")
"""Those that may have several values."""
