"""Every option that a message offers is followed, and gives the right history."""

import ast
import csv
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest
from cases import ROOT

from bayes_maint.history import source
from bayes_maint.history.choices import CHOICES

LOGS = ROOT / "tests" / "history" / "logs"
TABLES = {
    "plant.csv": "Anlage,as_of / a,9",
    "fleet.csv": "unit,as_of / a,9 / b,4",
    "built.csv": "unit,Baujahr / a,2024-01-01",
    "load.csv": "unit,Stand,load / a,0,5",
    "work.csv": "unit,date,downtime / a,2024-01-05,3",
    "dated_work.csv": "unit,date / a,2024-01-05",
}
NEW = "--in-service 2024-01-01"
METER = "date,odometer,event / 2024-01-02,100,cm / 2024-01-03,200,cm / 2024-01-05,50,end"
OUTAGES = "unit,start,end,event / a,2024-01-02,2024-01-03,cm / a,2024-02-01,2024-02-02,cm"
BOTH = "start,stop,hours,event / 0,5,5,cm / 5,11,6,end"
WEEKLY = "date / " + " / ".join(f"2024-06-{day:02}" for day in range(1, 15))
JUNE = " ".join(f"1:{day}f" for day in range(152, 166))
# A log, the options that it is read with, the remedy that this offers, and what that gives.
REMEDIES = [
    # Columns.
    ("Std,Kz / 5,cm", "", "--column time=Std", "1:5f"),
    ("Datum,Kz / 2024-01-03,cm", NEW, "--column date=Datum", "1:2f"),
    ("x,c / 5,0 / 9,1", "", "--layout surpyval", "1:5f 1:9e"),
    ("unit,t1,t2 / a,1,2 / b,4,", "", "--layout wide", "a:1f a:2f b:4f"),
    ("unit,time,time / a,1,2 / b,4,", "", "--layout wide", "a:1f a:2f b:4f"),
    ("unit,times / a,1,2 / b,4", "", "--layout wide", "a:1f a:2f b:4f"),
    ("10,20,30 / 5,8,9", "", "--layout wide", "1:10f 1:20f 1:30f 2:5f 2:8f 2:9f"),
    ("unit,time,time2,event / a,1,2,cm", "", "--column time=time", "a:1f"),
    (
        "unit,age,f1,f2 / a,9,1,2",
        "--layout wide",
        "--column time=f1 --column as_of=age",
        "a:1f a:2f a:9e",
    ),
    ("unit,ran / a,5 h", "--layout wide", "--column time=ran", "a:5f"),
    ("asset,serial,time / a,b,2", "", "--column system=serial", "b:2f"),
    ("Anlage,time,event / a,2,cm / b,3,cm", "", "--column system=Anlage", "a:2f b:3f"),
    ("crew,time,event / a,2,cm / b,3,cm", "", "--column system=", "1:2f 1:3f"),
    ("id,time,event / 1,2,cm / 2,3,cm / 3,4,cm", "", "--column system=id", "1:2f 2:3f 3:4f"),
    ("id,time,event / 1,2,cm / 2,3,cm / 3,4,end", "", "--layout lives", "1:2f 1:2e 2:3f 2:3e 3:4e"),
    ("unit,age / a,2", "--systems plant.csv", "--column system=Anlage", "a:2f a:9e"),
    ("unit,age / a,2", "--readings load.csv", "--column time=Stand", "a:2f"),
    ("unit,age,Art / a,2,X / a,3,Y", "", "--column event=", "a:2f a:3f"),
    (
        "unit,age,Art / a,2,1 / a,3,2",
        "--event 1=cm --event 2=pm",
        "--column event=Art",
        "a:2f a:3p",
    ),
    ("unit,age,k / a,2,1", "--event 1=pm", "--column event=k", "a:2p"),
    ("id,age,value / a,2,1 / a,3,-1", "", "--layout sas", "a:2f a:3e"),
    (
        "unit,age,event,Teil / a,2,cm,x / a,3,cm,y",
        "--component x",
        "--column component=Teil",
        "a:2f a:3e",
    ),
    ("unit,age,part / a,2,x / a,3,y", "", "--component x", "a:2f a:3e"),
    # Events.
    ("time,type / 2,-1 / 3,0", "", "--layout vam", "1:2f 1:3e"),
    ("time,type / 2,1 / 3,0", "", "--layout lives", "1:2f 1:2e 2:3e"),
    ("time,type / 2,Z1 / 3,end", "", "--event Z1=pm", "1:2p 1:3e"),
    ("time,type / 2,cm / 3,", "", "--event =end", "1:2f 1:3e"),
    ("time,type / 2,installed / 3,end", "", "--event installed=pm", "1:2p 1:3e"),
    ("time,event / 2,cm / 3,end / 3,end", "", "--layout lives", "1:2f 1:2e 2:3e 3:3e"),
    ("time,event / 2,cm / 2,cm", "", "--duplicates drop", "1:2f"),
    # Clocks.
    ("time / 5 / 3", "", "--times gaps", "1:5f 1:8f"),
    ("time / 5 / 3", "", "--times ages", "1:3f 1:5f"),
    ("time,event / 5,cm / 3,end", "", "--times gaps", "1:5f 1:8e"),
    ("age,event / 5,cm / 9,renewed / 2,cm", "", "--times ages", "1:2f 1:5f 1:9e 1 (2):0s"),
    ("time / 20240103", "", "--column time=time", "1:2.02401e+07f"),
    ("time / 20240103", NEW, "--column date=time", "1:2f"),
    ("month,day,event / 1,14,cm / 2,20,cm", "--column system=", "--column time=day", "1:14f 1:20f"),
    (METER, "", "--times meter", "1:100f 1:200f 1:400e"),
    (METER, "--column system=", "--column date=date", "1:0f 1:1f 1:3e"),
    ("date,hours / 2024-01-02,7", "", "--column time=hours", "1:7f"),
    (
        "Am,km / 20240102,9 / 20240103,10",
        "--times meter --column system= --column event=",
        "--column time=km --column date=Am",
        "1:9f 1:10f",
    ),
    ("date,Stand / 2024-01-02,7", "--times meter", "--column time=Stand", "1:7f"),
    (
        "date,tbf / 2024-01-05,2 / 2024-01-03,2",
        "--column system= --column event=",
        "--column date=date",
        "1:0f 1:2f",
    ),
    ("date / 7 / 9", "", "--column time=date", "1:7f 1:9f"),
    ("time / 45294 / 45296", "", "--times ages", "1:45294f 1:45296f"),
    ("time / 45294 / 45296", "", "--date-order serial", "1:0f 1:2f"),
    (
        "start,end / 45294,45294.5 / 45394,45395",
        "",
        "--date-order serial",
        "1:0f 1:0e 1:0.5s 1:100f",
    ),
    ("date / 45294", NEW, "--date-order serial", "1:2f"),
    ("date / 02/01/2024", NEW, "--date-order dmy", "1:1f"),
    ("date / 02/01/2024", NEW, "--date-order mdy", "1:31f"),
    ("time / 980 / 1.250", "", "--decimal ,", "1:980f 1:1250f"),
    ("time / 1.250 / 980", "", "--decimal .", "1:1.25f 1:980f"),
    ("1,5 / 3,5", "", "--decimal ,", "1:1.5f 1:3.5f"),
    ("hours / 1,35 / 2,12", "", "--decimal ,", "1:1.35f 1:2.12f"),
    ("hours / 1,35 / 2,120", "", "--decimal .", "1:35f 1:120f"),
    ("date / 2024-01-03", f"{NEW} --time-unit km", "--time-unit hours", "1:48f"),
    ("time,downtime (h) / 5,2", "", "--time-unit hours", "1:5f"),
    ("time / 5 / 6 / 20", "--merge-within 1d", "--time-unit days", "1:5f 1:5e 1:7s 1:20f"),
    ("time / 5 / 6", "--merge-within soon", "--merge-within 1", "1:5f 1:5e 1:6s"),
    ("hours,Am / 5,2024-01-03", NEW, "--column date=Am", "1:2f"),
    (
        "hours,Am,Seit / 5,2024-01-03,2024-01-01",
        "--column in_service=Seit",
        "--column date=Am",
        "1:2f",
    ),
    (
        "unit,age,date / a,2,2024-01-03",
        "--maintenance dated_work.csv",
        "--column date=date",
        "a:0f a:2p",
    ),
    # Start and stop.
    (BOTH, "--column system=", "--column stop=stop", "1:5f 1:11e"),
    (
        "start,stop,hours,event / 0,5,5,cm / 5,11,11,end",
        "--column system=",
        "--column time=hours",
        "1:5f 1:11e",
    ),
    ("time,entry,event / 5,2,cm", "", "--column stop=time", "1:2s 1:5f 1:5e"),
    ("time,entry,event / 5,2,cm", "", "--column start=", "1:5f"),
    ("time,entry,event / 5,2,cm", "", "--layout lives", "1:2s 1:5f 1:5e"),
    (
        "start,stop,event / 4,5,cm / 9,11,cm",
        "",
        "--column time=start --column restored=stop",
        "1:4f 1:4e 1:5s 1:9f",
    ),
    (
        "start,stop,event / 4,5,cm / 9,11,cm",
        "",
        "--column stop=stop",
        "1:4s 1:5f 1:5e 1:9s 1:11f 1:11e",
    ),
    (
        "start,stop,event / 1,5,cm / 5,8,cm / 7,9,cm",
        "",
        "--column time=start --column restored=stop",
        "1:1f 1:1e 1:7s",
    ),
    (OUTAGES, NEW, "--column date=start --column restored=end", "a:1f a:1e a:2s a:31f"),
    (OUTAGES, NEW, "--column date=start --column restored=", "a:1f a:31f"),
    (OUTAGES, NEW, "--column start=start --column stop=end", "a:1s a:2f a:2e a:31s a:32f a:32e"),
    ("date,restored / 2024-01-05,2024-01-04", NEW, "--column restored=", "1:4f"),
    ("age,Von,Bis / 7,2024-01-05,2024-01-06", "--column restored=Bis", "--column date=Von", "1:0f"),
    # Counts.
    ("unit,time,n / a,2,1 / a,3,2 / a,4,3", "--column event=", "--column count=", "a:2f a:3f a:4f"),
    (
        "unit,time,n / a,2,1 / a,3,2 / a,4,3",
        "",
        "--column count=n",
        "a:2f a:3f a:3f a:4f a:4f a:4f",
    ),
    ("unit,time,n / a,5,2 / b,7,1", "", "--times periods", "a:5f2 a:5e b:7f1 b:7e"),
    ("unit,time,n / a,5,2 / b,7,1", "", "--times ages", "a:5f a:5f b:7f"),
    ("start,stop,n / 0,5,2", "", "--times periods", "1:5f2 1:5e"),
    ("start,stop,k / 0,5,2", "--times periods", "--column count=k", "1:5f2 1:5e"),
    ("month,n / 2024-02,2", NEW, "--times ages", "1:31f 1:31f"),
    (
        "date,bis,n / 2024-01-03,2024-01-09,2",
        "--times periods",
        "--column start=date --column stop=bis",
        "1:6f2 1:6e",
    ),
    (
        "period,von,bis,n / 2024-01,2024-01-01,2024-02-01,2 / 2024Q2,2024-04-01,2024-07-01,1",
        "--times periods --column system=",
        "--column start=von --column stop=bis",
        "1:31f2 1:31e 1:91s 1:182f1 1:182e",
    ),
    ("unit,time,event,qty / a,5,end,2", "", "--column count=qty", "a:5e a (2):5e"),
    ("unit,time,event,qty / a,5,end,2", "", "--column count=", "a:5e"),
    (
        "unit,time,event,n / a,2,cm,1 / a,5,end,2",
        "",
        "--layout lives --column system=",
        "1:2f 1:2e 2:5e 2 (2):5e",
    ),
    # Marks.
    ("time,Kosten / 5,dear", "--column cost=Kosten", "--column cost=", "1:5f"),
    (
        "unit,date,downtime (h) / a,2024-01-03,2",
        f"--maintenance work.csv {NEW}",
        "--column downtime=",
        "a:2f a:4p",
    ),
    # The time at risk.
    ("time / 5", "", "--as-of 9", "1:5f 1:9e"),
    ("time / 5", "--as-of soon", "--as-of 9", "1:5f 1:9e"),
    ("unit,date / a,2024-01-03 / b,2024-01-05", NEW, "--as-of 2024-01-09", "a:2f a:8e b:4f b:8e"),
    ("unit,t1 / a,2 / b,", "--layout wide", "--as-of 9", "a:2f a:9e b:9e"),
    ("date / 2024-01-03 / 2024-01-05", "", NEW, "1:2f 1:4f"),
    ("date / 2024-01-03 / 2024-01-05", "", "--in-service first", "1:2f"),
    ("date / 2023-12-03 / 2024-01-05", NEW, "--before-service drop", "1:4f"),
    ("unit,time,as_of / a,2,5 / a,3,6", "--column event=", "--column as_of=", "a:2f a:3f"),
    (WEEKLY, NEW, "--watched-from 2024-05-31", f"1:151s {JUNE}"),
    ("time / 2 / 9", "--unwatched 7..3", "--unwatched 3..7", "1:2f 1:3e 1:7s 1:9f"),
    # Files.
    (
        b"unit,age\nS\xc3\xbcd K\xc3\xb6ln,2\n\xe9,3",
        "",
        "--encoding latin-1",
        "S\xc3\xbcd K\xc3\xb6ln:2f \xe9:3f",
    ),
    ("book", "", "--sheet PM", "P1:0f P1:5e P2:5f P2:5e"),
    ("unit,date / P1,2020-01-17", "--systems book.xlsx", "--systems book.xlsx#Assets", "P1:2f"),
]
# A log, and an option that its refusal says to leave out.
NEEDLESS = [
    ("time / 5", "--sheet PM"),
    ("time / 5", "--in-service 2024-01-01"),
    ("time / 5", "--pm-on-condition"),
    ("tbf / 5 / 5", "--duplicates drop"),
    ("date / 2024-01-01 / 2024-01-09", "--times gaps"),
    ("date / 2024-01-01 / 2024-01-09", "--times meter"),
    ("month,n / 2024-02,2", "--merge-within 2"),
    ("month,n / 2024-02,2", "--unwatched 2024-02-03..2024-02-09"),
]


@pytest.fixture
def describe(run):
    """Give the events of a log in brief, or None if it is refused; and all that was said."""
    for name, rows in TABLES.items():
        Path(name).write_text(rows.replace(" / ", "\n"))
    shutil.copy(LOGS / "three_sheets.xlsx", "book.xlsx")

    def call(log, flags):
        content = log if isinstance(log, bytes) else log.replace(" / ", "\n").encode()
        Path("log.csv").write_bytes(content)
        status, out, said = run(
            "describe", "book.xlsx" if log == "book" else "log.csv", "--csv", *flags
        )
        rows = list(csv.reader(out.splitlines()))[1:]
        brief = [
            f"{name}:{float(time):g}{event[0]}{''.join(count)}"
            for name, time, event, *count in rows
        ]
        return None if status else " ".join(brief), said

    return call


def pairs(flags):
    words = shlex.split(flags)
    return list(zip(words[::2], words[1::2], strict=True))


def subject(flag, value):
    """Reduce an option to what a message can know of it beforehand."""
    if flag == "--column":
        role, heading = value.split("=", 1)
        return flag, role, bool(heading)
    return flag, value if flag[2:].replace("-", "_") in CHOICES else None


def offers(message):
    found = re.findall(r'(--[a-z-]+)(?: "([^"]*)"| (\S+))?', message)
    found = [(flag, a or b) for flag, a, b in found if flag != "--column" or "=" in a + b]
    return {subject(*offer) for offer in found}


def is_offered(flag, value, message):
    return bool({subject(flag, value), (flag, "NAME")} & offers(message))


def followed(given, remedy):
    """Put the remedy in place of what was given for the same option or role."""

    def place(flag, value):
        return (flag, value.split("=")[0]) if flag in ("--column", "--event") else flag

    options = {place(*pair): pair for pair in pairs(f"{given} {remedy}")}
    return [f"{flag}={value}" for flag, value in options.values()]


@pytest.mark.parametrize(("log", "given", "remedy", "expected"), REMEDIES, ids=str)
def test_a_remedy_works(describe, log, given, remedy, expected):
    _, message = describe(log, shlex.split(given))
    assert [pair for pair in pairs(remedy) if not is_offered(*pair, message)] == [], message
    found, said = describe(log, followed(given, remedy))
    assert found == expected, said


@pytest.mark.parametrize(("log", "given"), NEEDLESS)
def test_leaving_an_option_out_works(describe, log, given):
    found, message = describe(log, shlex.split(given))
    assert found is None
    assert given.split()[0] in message
    assert re.search("[Ll]eave (it )?out", message)
    assert describe(log, [])[0]


def test_no_remedy_is_left_untried(describe, monkeypatch):
    """Each place in a function that spells an option must have been followed by a case above."""
    spellers = ("flag", "column_flag")
    places = {
        (path.name, call.lineno, ast.unparse(call))
        for path in (ROOT / "bayes_maint" / "history").rglob("*.py")
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(function, ast.FunctionDef)
        for call in ast.walk(function)
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") in spellers
    }
    spelt = []
    as_typed = source._as_typed

    def record(value):
        speller = inspect.currentframe().f_back
        name = speller.f_locals.get("name", "column").replace("_", "-")
        caller = speller.f_back
        spelt.append((Path(caller.f_code.co_filename).name, caller.f_lineno, f"--{name}", value))
        return as_typed(value)

    monkeypatch.setattr(source, "_as_typed", record)
    tried = set()
    for log, given, remedy, _ in REMEDIES:
        spelt.clear()
        _, message = describe(log, shlex.split(given))
        for file, line, flag, value in spelt:
            offer = f"{flag} {as_typed(value)}"
            if offer in message and any(is_offered(*pair, offer) for pair in pairs(remedy)):
                tried.add((file, line))
    assert sorted(place for place in places if place[:2] not in tried) == []
