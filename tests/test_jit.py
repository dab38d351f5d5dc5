import errno
import os
import runpy

import numba
import pytest

from bayes_maint.jit import jit


def test_a_loop_is_compiled_even_where_nothing_can_be_cached():
    namespace = {}
    # Code with no file has no folder for a cache, like a package that is installed read-only.
    exec(compile("def double(x): return 2 * x", "<nowhere>", "exec"), namespace)
    assert jit(namespace["double"])(21) == 42


def compiled_from(folder):
    path = folder / "loops.py"
    if not path.exists():
        path.write_text("def double(x): return 2 * x")
    return jit(runpy.run_path(str(path), run_name="builtins")["double"])


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_anew(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert compiled_from(tmp_path)(21) == 42
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:20])
    assert compiled_from(tmp_path)(21) == 42
    assert path.stat().st_size > 20


def test_a_full_disk_costs_only_the_cache(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", fail)
    assert compiled_from(tmp_path)(21) == 42
