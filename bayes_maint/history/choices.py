"""The values that reading options take. The command line's help reads them, so import nothing."""

ROLES = (
    "system",
    "time",
    "date",
    "event",
    "pm_type",
    "start",
    "stop",
    "count",
    "component",
    "in_service",
    "as_of",
    "retired",
    "cost",
    "downtime",
)
CHOICES = {
    "layout": ("vam", "surpyval", "jmp", "sas"),
    "times": ("ages", "gaps", "periods"),
    "ties": ("auto", "stop", "separate"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
}
