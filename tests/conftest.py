import os

import pytest

import bayes_maint as bm
from bayes_maint.cli import main

# The workers already fill the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main(arguments)
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def read(tmp_path):
    """Read a log whose rows are parted by slashes."""

    def call(rows, **options):
        (tmp_path / "log.csv").write_text(rows.replace(" / ", "\n"), encoding="utf-8")
        return bm.read_history(tmp_path / "log.csv", **options)

    return call
