"""Priors, curves, likelihoods and data sets of a user's own."""

import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from scipy import optimize, stats

import jaxassess as ja
from tests import own_parts, stocks
from tests.oracle import Stock
from tests.stocks import FLAT, TWO_WAY, YEARS
from tests.unoptimised import one_off

QUIET = {"progress": False}
AS_BUILT_IN = {
    "recruitment.form": own_parts.beverton_holt,
    "fleets.trawl.selectivity.form": own_parts.logistic,
    "fleets.trawl.selectivity.sd": FLAT | {"lower": 0},
    "fleets.trawl.ages.likelihood": own_parts.multinomial,
    "leading.fmsy": dist.LogNormal(np.log(0.25), 0.7),
}


@pytest.fixture(scope="module")
def own(noisy):
    return ja.fit(noisy.model.replace(AS_BUILT_IN))


@pytest.mark.slow
def test_own_copies_of_built_in_parts_give_the_built_in_fit_and_advice(own, noisy):
    assert own.converged
    assert own.components == pytest.approx(noisy.components, abs=1e-6)
    for name, estimate in noisy.estimates.items():
        assert own.estimates[name] == pytest.approx(estimate, rel=1e-4), name
    ours, theirs = (ja.advise(fit).tables for fit in (own, noisy))
    for name in ("advice", "mode_projection"):
        pd.testing.assert_frame_equal(ours[name], theirs[name], rtol=1e-4)


@pytest.mark.slow
@one_off
def test_they_work_in_the_diagnostics_and_the_simulator(own, noisy):
    """Unoptimised, its replicates also catch a root search that loses its bracket to rounding."""
    rho = [ja.retrospective(fit, peels=2, **QUIET).summary["mohns_rho"] for fit in (own, noisy)]
    assert rho[0] == pytest.approx(rho[1], abs=1e-6)
    ours, theirs = (ja.residuals(fit).tables["residuals"] for fit in (own, noisy))
    assert_allclose(ours["residual"], theirs["residual"], atol=1e-5)
    assert stats.kstest(ours["quantile_residual"].dropna(), "norm").pvalue > 0.01
    pulls = [ja.influence(fit).table["abc_pull"] for fit in (own, noisy)]
    assert_allclose(*pulls, rtol=1e-4)
    found = ja.self_test(own, replicates=30, **QUIET).summary
    assert found["converged"] == 30
    assert abs(found["msy"]["median_relative_error"]) < 0.05


@pytest.mark.slow
def test_they_give_the_built_in_posterior(own, noisy):
    options = {"chains": 2, "draws": 400, "warmup": 200, **QUIET}
    ours, theirs = (ja.sample(fit, **options).draws for fit in (own, noisy))
    for name in ("msy", "fmsy", "steepness"):
        assert (
            stats.ks_2samp(ours[name].values.ravel()[::2], theirs[name].values.ravel()[::2]).pvalue
            > 0.001
        )


@pytest.mark.slow
def test_results_open_and_report_without_the_code_and_say_what_they_need(own, cli, tmp_path):
    ja.save_results(tmp_path, own)
    saved = ja.load_results(tmp_path)
    assert (
        'form = { python = "beverton_holt" }' in (tmp_path / "inputs/assessment.toml").read_text()
    )
    assert saved.fit.estimates == own.estimates
    assert_allclose(saved.fit.numbers_at_age, own.numbers_at_age)
    assert cli("report", tmp_path)[0] == 0
    assert "Mean age" in (tmp_path / "report.html").read_text()
    status, _, errors = cli("advise", tmp_path)
    assert status == 2
    assert "needs Python code that no file can hold" in errors
    with pytest.raises(ja.InputError, match="'multinomial' for fleets.trawl.ages.likelihood"):
        ja.fit(ja.load(tmp_path / "inputs"))
    again = ja.load_results(tmp_path, model=own.model)
    assert ja.advise(again.fit).summary["abc"]["mode"] == saved.advice.summary["abc"]["mode"]

    def logistic(ages, a50, sd):
        return own_parts.logistic(ages, a50, 2 * sd)

    with pytest.raises(ja.InputError, match="is not what made these results"):
        ja.load_results(
            tmp_path, model=own.model.replace({"fleets.trawl.selectivity.form": logistic})
        )


def test_a_label_in_a_file_is_never_run(tmp_path):
    folder = Path(
        shutil.copytree(Path(__file__).parent / "samples/assessment_format_1", tmp_path / "a")
    )
    path = folder / "assessment.toml"
    path.write_text(
        path.read_text().replace('"beverton-holt"', '{ python = "tests.own_parts.beverton_holt" }')
    )
    with pytest.raises(ja.InputError, match="needs Python code"):
        ja.fit(ja.load(folder))


WIDTH = np.array([0.6])


def test_an_edit_between_two_runs_changes_the_result():
    def curve(ages):
        return own_parts.logistic(ages, 3.0, WIDTH)

    model = stocks.true_model().replace({"fleets.trawl.selectivity": curve})
    first = ja.fit(model)
    WIDTH[0] = 1.0
    second = ja.fit(model)
    WIDTH[0] = 0.6
    assert first.estimates["fmsy"].value == pytest.approx(Stock().msy()[1], rel=1e-6)
    wider = Stock(selectivity=1 / (1 + np.exp(3.0 - np.arange(1, 9)[None])))
    assert second.estimates["fmsy"].value == pytest.approx(wider.msy()[1], rel=1e-6)


def test_an_own_curve_is_led_by_msy_and_fmsy():
    class Shepherd(Stock):
        def recruits(self, ssb):
            return self.r0 * own_parts.shepherd(ssb / self.ssb0, self.kappa, 1.5)

    stock = Shepherd()
    changes = {
        "recruitment": {"form": own_parts.shepherd, "parameters": {"shape": 1.5}, "sd": 0},
        "leading": dict(zip(("msy", "fmsy"), stock.msy(), strict=True)),
    }
    fit = ja.fit(stocks.true_model(stock).replace(changes))
    assert_allclose(stocks.values(fit, "r0", "kappa"), [stock.r0, stock.kappa], rtol=1e-5)
    assert_allclose(fit.timeseries["ssb"], stock.run(TWO_WAY).ssb, rtol=1e-5)


def test_any_distribution_is_a_prior_on_a_parameter_or_a_derived_quantity():
    changes = {"leading.kappa": dist.Weibull(8.0, 3.0), "priors.fmsy": dist.StudentT(4, 0.2, 0.02)}
    fit = ja.fit(
        stocks.true_model(f=0.01 * TWO_WAY).replace(
            changes | {"surveys": None, "fleets.trawl.ages": None}
        )
    )
    best = optimize.minimize_scalar(
        lambda k: (
            -stats.weibull_min(3, scale=8).logpdf(k)
            - stats.t(4, 0.2, 0.02).logpdf(Stock(kappa=k).msy()[1])
        ),
        bounds=(2, 12),
    )
    assert fit.estimates["kappa"].value == pytest.approx(best.x, rel=1e-4)
    assert fit.objective == pytest.approx(best.fun, abs=1e-5)
    draws = ja.implied_priors(fit.model.replace({"priors": None})).draws["kappa"]
    assert stats.kstest(draws, stats.weibull_min(3, scale=8).cdf).pvalue > 0.001


@pytest.mark.slow
@one_off
def test_extra_data_have_their_own_likelihood_and_parameters():
    history = Stock().run(TWO_WAY)
    rate = 500 * history.catch[:-1, 0] / (history.numbers[:-1] @ Stock().weight)
    tags = np.where(np.arange(YEARS) % 3, np.random.default_rng(0).poisson(0.4 * rate), np.nan)
    extra = {"data": tags, "distribution": own_parts.tags_returned}
    extra["parameters"] = {"reporting": FLAT | {"lower": 0}}
    fit = ja.fit(stocks.true_model().replace({"extra_data.tags": extra}))
    seen = ~np.isnan(tags)
    reporting = tags[seen].sum() / rate[seen].sum()
    assert fit.estimates["extra_data.tags.reporting"] == pytest.approx(
        (reporting, reporting / np.sqrt(tags[seen].sum())), rel=1e-5
    )
    expected = -stats.poisson.logpmf(tags[seen], reporting * rate[seen]).sum()
    assert fit.components["extra_data.tags.data"] == pytest.approx(expected)
    keys = jax.random.split(jax.random.key(0), 400)
    drawn = jax.vmap(lambda key: ja.simulate(fit, key))(keys)["extra_data.tags.data"][:, :-1, 0]
    assert_allclose(drawn.mean(axis=0), np.where(seen, reporting * rate, np.nan), rtol=0.1)
    posterior = ja.sample(fit, chains=2, draws=200, warmup=100, **QUIET)
    found = ja.diagnose(posterior, peels=1, jitters=0, runs={}, **QUIET)
    assert (
        0.02
        < found.tables["predictive"].set_index("data")["p_value"]["extra_data.tags.data"]
        < 0.98
    )
    assert "Fit to the data." in ja.report_html(posterior, found)


def with_tags(distribution):
    return {"extra_data.tags": {"data": np.ones(YEARS), "distribution": distribution}}


def bad(result):
    def faulty(first, second=None):
        return result(first, second)

    return faulty


SELECTIVITY, CURVE = "fleets.trawl.selectivity", "recruitment.form"
AGES = {"file": np.ones((YEARS, 8))}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {SELECTIVITY: bad(lambda a, _: a[1:])},
            r"selectivity: 'faulty' must give .* shape \(8,\), but gave shape \(7,\)",
        ),
        ({SELECTIVITY: bad(lambda a, _: jnp.log(a - 3))}, "selectivity: 'faulty' gives NaN"),
        ({SELECTIVITY: bad(lambda a, _: a - 3)}, "selectivity: 'faulty' gives -2 at age 1"),
        ({SELECTIVITY: bad(lambda a, _: np.exp(a))}, "selectivity: 'faulty' failed under JAX"),
        ({SELECTIVITY: {"form": own_parts.logistic, "a50": 3}}, "'logistic' failed .* 'sd'"),
        (
            {CURVE: bad(lambda d, k: jnp.stack([d, k]))},
            "recruitment.form: 'faulty' must give one number",
        ),
        ({CURVE: bad(lambda d, k: jnp.sqrt(1 - d))}, "recruitment.form: 'faulty' gives NaN"),
        ({CURVE: bad(lambda d, k: k * d / (1 + d))}, "so 1 at depletion 1"),
        (
            {"fleets.trawl.ages": AGES | {"likelihood": bad(lambda p, _: p)}},
            "'faulty' must give a NumPyro distribution",
        ),
        (
            {"fleets.trawl.ages": AGES | {"likelihood": bad(lambda p, _: dist.Dirichlet(p[1:]))}},
            "'faulty' must give a distribution over the ages",
        ),
        (
            {"fleets.trawl.ages": AGES | {"likelihood": bad(lambda p, _: dist.Normal(p, -1.0))}},
            "ages.likelihood: 'faulty' gives NaN",
        ),
        (
            with_tags(bad(lambda year, _: dist.Normal(year.numbers))),
            "'faulty' must give the distribution of one number",
        ),
        (
            with_tags(bad(lambda year, _: dist.Normal(jnp.log(-year.ssb)))),
            "tags.distribution: 'faulty' gives NaN",
        ),
        (
            {"leading.r0": dist.Poisson(3.0)},
            "'Poisson' must be a continuous distribution of one number",
        ),
    ],
)
def test_a_fault_in_a_users_function_is_named(changes, words):
    with pytest.raises(ja.InputError, match=words):
        ja.fit(stocks.true_model().replace(changes))
