"""A quantity has one interval wherever it is shown, and the sampler's headline is its worst row."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.inference.fit_result import solution_of
from jaxassess.inference.mixing import ess_and_rhat
from jaxassess.inference.posterior import _arviz, groups_of
from jaxassess.model.assessment import settings_of
from tests import stocks
from tests.oracle import Stock


@pytest.fixture(scope="module")
def steep():
    """A fit whose steepness, and whose MSY, may well be at the top of their ranges."""
    changes = {"fleets.trawl.ages.likelihood_weight": 0.02, "surveys.autumn.sd": 0.5}
    model = stocks.noisy_model(1, Stock(kappa=30.0)).replace(changes)
    return ja.fit(model.replace({"leading.msy.upper": 1.03 * ja.fit(model).estimates["msy"].value}))


def band_of(fit, name):
    figure, ax = plt.subplots()
    band = ja.plots.prior_posterior(ax, fit, name).patches[0]
    plt.close(figure)
    return band.get_x(), band.get_x() + band.get_width()


def test_tables_and_plots_agree(steep):
    advice, series = ja.advise(steep), steep.timeseries
    points = advice.reference_points.set_index(["point", "quantity"])[["lower", "upper"]]
    same = {
        "fmsy": [("msy", "f"), "fmsy", "target_f"],
        "msy": [("msy", "catch"), "msy"],
        "ssb0": [("unfished", "ssb")],
        "ssb_msy": [("msy", "ssb")],
        "final_depletion": ["depletion"],
        "final_f_over_fmsy": ["f_over_fmsy"],
        "final_ssb_over_ssb_msy": ["ssb_over_ssb_msy"],
    }
    headline = advice.tables["advice"].set_index("quantity")[["lower", "upper"]]
    for name, places in same.items():
        for place in places:
            found = (headline if isinstance(place, str) else points).loc[place]
            assert_allclose(found, band_of(steep, name), rtol=1e-5, err_msg=str(place))
    status = advice.tables["status"].query("quantity == 'depletion'")
    assert_allclose(
        status[["lower", "upper"]], series[["depletion_lower", "depletion_upper"]], 1e-5
    )
    assert_allclose(series[["ssb_lower", "ssb_upper"]].iloc[-1], band_of(steep, "final_ssb"))


@pytest.mark.parametrize("name", ["pacific_hake", "state_space"])
@pytest.mark.slow
def test_the_first_intermediate_year_has_the_time_series_interval(name):
    fit = ja.fit(ja.load(name))
    table = ja.advise(fit, intermediate={"f": "last"}).tables["intermediate"]
    for quantity in ("ssb", "depletion"):
        row = table[table["quantity"] == quantity].iloc[0]
        own = fit.timeseries[[quantity, f"{quantity}_lower", f"{quantity}_upper"]].iloc[-1]
        assert_allclose(row[["mode", "lower", "upper"]].astype(float), own, rtol=1e-5)


def test_intervals_stay_inside_their_ranges(steep):
    value, se = steep.estimates["steepness"]
    assert value * np.exp(1.96 * se / value) > 1 and band_of(steep, "steepness")[
        1
    ] == pytest.approx(1)
    assert band_of(steep, "msy")[1] == pytest.approx(settings_of(steep.model).leading.msy.upper)
    rows = ja.self_test(steep, replicates=6, progress=False).tables["replicates"]
    assert rows["steepness_upper"].max() == 1 and rows["kappa_lower"].min() >= 1
    for table in map(ja.advise(steep).tables.get, ("equilibrium", "reference_points")):
        shares = table[table["quantity"].isin(["spr", "depletion"])]
        assert shares["upper"].max() <= 1 + 1e-9 and table["lower"].min() >= -1e-9


@pytest.mark.parametrize("length", [200, 1001])
def test_one_drifting_chains_ess_is_arvizs(length):
    chain = np.random.default_rng(1).normal(size=length) + np.linspace(0, 1.5, length)
    ess, rhat = ess_and_rhat(chain[None, :, None])
    assert ess[0] == pytest.approx(_arviz().ess(chain[None]), rel=1e-9) and rhat[0] > 1.05


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_headline_is_the_worst_printed_row(noisy, seed):
    posterior = ja.sample(noisy, draws=20, warmup=50, chains=2, seed=seed, progress=False)
    rows = [row for row in posterior._rows()[1:] if row[-1] != "-"]
    ess, rhat = (np.array([float(row[at].replace(",", "")) for row in rows]) for at in (-2, -1))
    least, largest = map(
        float, re.search(r"ESS (\d+), largest R-hat (\S+)", repr(posterior)).groups()
    )
    assert least == pytest.approx(ess.min(), abs=0.55) and largest == pytest.approx(rhat.max())
    every = _arviz().ess(groups_of(posterior)["unconstrained_posterior"].to_dataset())["x"]
    assert (
        posterior.sampler["min_ess"] <= every[len(solution_of(noisy).setup.scalars) :].min() + 1e-9
    )
