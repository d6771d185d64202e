"""A job that would not fit in memory is refused before it starts."""

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.inference.programs import Program
from tests import stocks

RULE = {"a": {"estimator": "shortcut", "rule": "forty-ten"}}
JOBS = {
    "projection": lambda fit: ja.project(fit, catches=range(1100), horizon=200, draws=200),
    "projection of the mode": lambda fit: ja.project(fit, catches=range(2000), horizon=200),
    "posterior": lambda fit: ja.sample(fit, draws=100_000),
    "closed loop": lambda fit: ja.mse(fit, {"runs": 100_000, "years": 50, "procedures": RULE}),
    "self-test": lambda fit: ja.self_test(fit, replicates=10**6),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_job_past_the_limit_is_refused(noisy, job):
    with pytest.raises(ja.InputError, match=r"past the limit of 6 GB.*JAXASSESS_MEMORY_GB"):
        JOBS[job](noisy)


def test_the_limit_can_be_set(noisy, monkeypatch):
    monkeypatch.setenv("JAXASSESS_MEMORY_GB", "2.4001")
    with pytest.raises(ja.InputError, match="the standard errors of"):
        ja.fit(stocks.noisy_model(1))
    with pytest.raises(ja.InputError, match="draws: 1,000 would need"):
        ja.project(noisy, f=[0.1], draws=1000)
    with pytest.raises(ja.InputError, match="options x years is 21,000, which would need"):
        ja.advise(noisy)
    monkeypatch.setenv("JAXASSESS_MEMORY_GB", "lots")
    with pytest.raises(ja.InputError, match="expected a number"):
        ja.advise(noisy)


def _every_product(x):
    return x[:, None] * x


def test_a_compiled_program_past_the_limit_is_not_run(monkeypatch):
    monkeypatch.setattr("jaxassess.inference.cache.folder", lambda: None)
    with pytest.raises(ja.InputError, match=r"would need about 15\.20 GB"):
        Program(_every_product)(np.ones(40_000))
