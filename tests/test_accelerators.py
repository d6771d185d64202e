"""What an accelerator would run: on the CPU beside the CPU's own path, and lowered for CUDA."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.closed_loop import design, loop, prepare, runs
from jaxassess.inference import chains, mode, nuts, sample
from jaxassess.inference.fit_result import solution_of
from jaxassess.population.pytree import row_of
from tests import as_accelerator
from tests.conftest import start_process


def assert_lowers_for_cuda(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert "@lapack" not in exported.mlir_module()
    assert "callback" not in exported.mlir_module()


def test_the_fit_and_the_sampler_lower_for_cuda(hake):
    setup, (objective, start) = solution_of(hake).setup, ja.objective(hake.model)
    problem, shape = setup.problem.without_pin(), sample._geometry(hake)
    state = row_of(chains.Chains(problem, shape, 1, 0, False).state, 0)
    assert_lowers_for_cuda(jax.value_and_grad(objective), start)
    assert_lowers_for_cuda(mode.joint_search, setup.problem, start, mode.plan(setup), 0.0)
    assert_lowers_for_cuda(nuts.transition, problem, shape, state, jax.random.key(0), 0.9, True)


@pytest.mark.slow
def test_the_closed_loop_lowers_for_cuda(noisy):
    planned = design.design_for(noisy.model, as_accelerator.LOOP)
    source = prepare.source_for(noisy, planned)[0]
    given = planned.settings.procedures["full"]
    procedure = prepare.procedure_for(source, "full", given, prepare.advice_plan(noisy, [given], 1))
    each_run = (source.vectors(4, 1), runs.keys_for(1, range(4)))
    assert_lowers_for_cuda(loop.run_many, source.operating, procedure, *each_run)


@pytest.mark.slow
def test_fixed_counts_wide_batches_and_two_devices_give_the_same_results(noisy, tmp_path):
    process = start_process("-m", "tests.as_accelerator", tmp_path / "found.npz")
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    with np.load(tmp_path / "found.npz") as found:
        assert found["devices_used"].tolist() == [2, 2, 2]
        for name, expected in as_accelerator.results(noisy).items():
            # A chain magnifies rounding, and a standard error is a finite difference.
            tolerance = {"draws": 1e-3, "fit": 1e-5}.get(name, 1e-6)
            assert_allclose(found[name], expected, rtol=tolerance, err_msg=name)
