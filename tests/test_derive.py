"""Quantities of one's own, against the built-in ones."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from tests import stocks


def assert_gives_its_own_estimates(fit):
    names = [name for name, each in fit.estimates.items() if np.isfinite(each.value)]
    found = fit.derive(lambda outputs: [outputs[name] for name in names])
    assert_allclose(np.transpose(found), [fit.estimates[name] for name in names], 1e-4, 1e-7)


def test_a_built_in_quantity_has_its_built_in_error(noisy):
    assert_gives_its_own_estimates(noisy)
    log_ssb, series = noisy.derive(lambda outputs: jnp.log(outputs["ssb"])), noisy.timeseries
    assert_allclose(np.exp(log_ssb.value + 1.959964 * log_ssb.se), series["ssb_upper"], rtol=1e-5)


def test_a_ratios_error_follows_from_the_correlation_of_its_parts(noisy):
    (a, a_se), (b, b_se) = noisy.estimates["msy"], noisy.estimates["ssb0"]
    shared = 2 * noisy.correlations.loc["msy", "ssb0"] * a_se / a * b_se / b
    se = a / b * np.sqrt((a_se / a) ** 2 + (b_se / b) ** 2 - shared)
    assert noisy.derive(lambda o: o["msy"] / o["ssb0"]) == pytest.approx((a / b, se), rel=1e-5)


def test_mistakes_are_named(noisy):
    with pytest.raises(ja.InputError, match="^derive: 'sbb' is no output; .*ssb"):
        noisy.derive(lambda outputs: outputs["sbb"])
    with pytest.raises(ja.InputError, match="must return numbers, not a NoneType"):
        noisy.derive(lambda outputs: None)


def test_with_nothing_estimated_there_is_no_error():
    fit = ja.fit(stocks.true_model())
    assert fit.derive(lambda outputs: outputs["ssb"][3]) == (fit.timeseries["ssb"][3], 0.0)


@pytest.mark.slow
def test_a_posterior_gives_a_value_for_each_draw(hake_posterior):
    found, draws = hake_posterior.derive(lambda o: o["ssb"][-2:] / o["ssb0"]), hake_posterior.draws
    assert_allclose(found, draws["ssb"].isel(year=[-2, -1]) / draws["ssb0"])
