"""How programs are compiled, and how many of them are kept."""

import os

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.inference import cache, programs


def levels(program):
    return [dict(key[0])["xla_backend_optimization_level"] for key in program.compiled]


def worth(share_of_a_long_job):
    return programs.Program(
        jnp.sin, "a sine", work=lambda _: share_of_a_long_job * programs._LONG_JOB
    )


def test_short_jobs_are_compiled_quickly_until_they_add_up_to_a_long_one():
    program = worth(0.4)
    assert_allclose([program(0.5) for _ in range(3)], np.sin(0.5))
    assert levels(program) == [0]
    assert_allclose(program(0.5), np.sin(0.5))
    assert levels(program) == [0, 1]


def test_a_long_job_is_compiled_once_though_it_comes_in_short_calls():
    program = worth(0.4)
    program.prepare(0.5, calls=3)
    program(0.5)
    assert levels(program) == [1]


@pytest.mark.slow
def test_a_fit_is_the_same_however_it_is_compiled(monkeypatch):
    quick = ja.fit(ja.load("pacific_hake"))
    monkeypatch.setattr(programs, "_LONG_JOB", 0)
    optimised = ja.fit(quick.model)
    assert_allclose(quick.x, optimised.x, atol=1e-8)
    assert_allclose(quick.timeseries, optimised.timeseries, rtol=1e-6)


def test_the_entries_used_longest_ago_are_deleted_and_nothing_else(tmp_path, monkeypatch):
    entries = [tmp_path / "a.traced", tmp_path / "compiled" / "b.compiled", tmp_path / "c.traced"]
    for age, path in enumerate([*entries, tmp_path / "notes.txt"]):
        cache.store(path, bytes(400_000))
        os.utime(path, (1000 - age,) * 2)
    cache.fetch(entries[2])
    monkeypatch.setenv("JAXASSESS_CACHE_MB", "1")
    cache.trim(tmp_path)
    assert {path.name for path in tmp_path.rglob("*.*")} == {"a.traced", "c.traced", "notes.txt"}


@pytest.mark.parametrize("limit", ["1GB", "-1", "nan"])
def test_a_bad_limit_on_the_cache_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setenv("JAXASSESS_CACHE_MB", limit)
    with pytest.raises(ja.InputError, match="JAXASSESS_CACHE_MB: expected a number"):
        cache.trim(tmp_path)
