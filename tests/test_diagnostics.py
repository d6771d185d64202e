import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxassess as ja
from jaxassess.diagnostics.residuals import runs_test
from jaxassess.inference.peels import mohns_rho
from jaxassess.inference.programs import Program
from jaxassess.model.assessment import settings_of
from tests import stocks
from tests.oracle import Stock
from tests.stocks import TWO_WAY, YEARS, values

QUIET = {"progress": False}


def tables_of(model):
    fleet, survey = settings_of(model).fleets["trawl"], settings_of(model).surveys["autumn"]
    tables = {
        "fleets.trawl.catch": fleet.catch.values[:, 0],
        "fleets.trawl.ages.file": fleet.ages.file.values,
        "surveys.autumn.index": survey.index.values[:, 0],
    }
    return {key: table.copy() for key, table in tables.items()}


def test_mohns_rho_by_hand():
    assert mohns_rho([110, 120], [100, 100]) == pytest.approx(0.15)


def test_noise_free_data_have_no_retrospective_pattern_and_drifting_catchability_has():
    model = stocks.noise_free_model()
    assert_allclose(
        list(ja.retrospective(model, **QUIET).summary["mohns_rho"].values()), 0, atol=1e-6
    )
    assert ja.hindcast(model, **QUIET).summary["mase"]["autumn"] < 1e-5
    assert ja.production_check(model).summary["production_check"]["ssb_difference"] < 1e-5
    tables = tables_of(stocks.noise_free_model(f=np.linspace(0.05, 0.4, YEARS)))
    tables["surveys.autumn.index"] *= np.exp(-0.1 * np.maximum(np.arange(YEARS) - 20, 0))
    drifting = ja.retrospective(stocks.noisy_model(1).replace(tables), **QUIET)
    assert abs(drifting.summary["mohns_rho"]["ssb"]) > 0.1


def test_a_peel_is_a_fit_to_cut_files(noisy):
    cut = ja.fit(
        noisy.model.replace(
            {
                "years": [1990, 2016],
                **{key: table[:-3] for key, table in tables_of(noisy.model).items()},
            }
        )
    )
    found = ja.retrospective(noisy, peels=3, **QUIET)
    peel = found.tables["peel_series"].query("peel == 3")
    for name in ("ssb", "f", "recruits"):
        assert_allclose(peel[name], cut.timeseries[name][:-1], rtol=1e-6)
    assert found.table["objective"].iloc[-1] == pytest.approx(cut.objective, abs=1e-8)

    catch, stock = (
        tables_of(noisy.model)["fleets.trawl.catch"][-3],
        Stock(m=cut.estimates["natural_mortality"].value),
    )
    stock.selectivity = 1 / (
        1
        + np.exp(
            np.subtract(*values(cut, "fleets.trawl.selectivity.a50"), stock.ages)[None]
            / values(cut, "fleets.trawl.selectivity.sd")
        )
    )
    numbers = cut.numbers_at_age.iloc[-1].to_numpy()
    f = optimize.brentq(lambda f: np.sum(stock.caught(numbers, [f]) * stock.weight) - catch, 0, 3)
    seen = numbers * stock.alive([f], 0.5) / (1 + np.exp((1.5 - stock.ages) / 0.5)) @ stock.weight
    hindcast = ja.hindcast(noisy, peels=3, **QUIET)
    rows = hindcast.table.set_index("year")
    assert rows["predicted"][2017] == pytest.approx(
        seen * cut.estimates["surveys.autumn.catchability"].value, rel=1e-6
    )
    errors = [
        np.abs(np.log(rows[by] / rows["observed"])).mean() for by in ("predicted", "previous")
    ]
    assert hindcast.summary["mase"]["autumn"] == pytest.approx(errors[0] / errors[1])


def test_peels_jitters_and_profiles_share_the_fits_compilation(noisy):
    before = Program.compilations
    ja.retrospective(noisy, peels=6, **QUIET)
    ja.jitter(noisy, starts=4, **QUIET)
    for quantity in ("msy", "steepness", "final_depletion"):
        assert ja.profile(noisy, quantity, points=4, **QUIET).table["converged"].all()
    assert Program.compilations == before


def test_a_profile_is_a_fit_with_the_parameter_fixed(noisy):
    table = ja.profile(noisy, "natural_mortality", values=[0.26], **QUIET).table
    fixed = ja.fit(noisy.model.replace({"biology.natural_mortality": table["value"][0]}))
    assert table["value"][0] == pytest.approx(0.26, rel=1e-4)
    assert table["msy"][0] == pytest.approx(fixed.estimates["msy"].value, rel=1e-4)
    assert table["objective"][0] == pytest.approx(
        fixed.objective - stats.lognorm(0.2, scale=0.2).logpdf(table["value"][0]), abs=1e-6
    )
    assert table[list(noisy.components)].sum(axis=1)[0] == pytest.approx(
        table["total"][0], abs=1e-6
    )


def test_a_refit_that_fails_is_shown_as_failed(noisy):
    found = ja.profile(noisy, "steepness", values=[0.6, 1.5], **QUIET)
    assert found.table["converged"].tolist() == [True, False] and "1 of 2" in found.warnings[0]
    runs = ja.sensitivity(noisy, {"too small": stocks.TOO_SMALL}, **QUIET).table
    assert runs["converged"].tolist() == [True, False] and "Catch not taken" in runs["reason"][1]


def scaled(model, key, at, factor):
    table = tables_of(model)[key]
    table[at] *= factor
    return model.replace({key: table})


def elasticities(change):
    table = ja.compare([change(0.999), change(1 / 0.999)], **QUIET).table[
        ["abc", "msy", "final_depletion"]
    ]
    return np.log(table.iloc[1] / table.iloc[0]) / (-2 * np.log(0.999))


def test_influence_agrees_with_refits(noisy):
    tables, model = ja.influence(noisy).tables, noisy.model
    points = tables["influence_observations"].fillna({"age": 0}).set_index(["data", "year", "age"])
    cases = [
        (
            points.loc["surveys.autumn.index", 2019, 0],
            lambda k: scaled(model, "surveys.autumn.index", -1, k),
        ),
        (
            points.loc["fleets.trawl.catch", 2018, 0],
            lambda k: scaled(model, "fleets.trawl.catch", -2, k),
        ),
        (
            points.loc["fleets.trawl.ages", 2019, 3],
            lambda k: scaled(model, "fleets.trawl.ages.file", (-1, 2), k),
        ),
        (
            tables["influence_weights"].set_index("data").loc["fleets.trawl.ages"],
            lambda k: model.replace({"fleets.trawl.ages.likelihood_weight": k}),
        ),
        (
            tables["influence_priors"].set_index("prior").loc["fmsy"],
            lambda k: model.replace({"leading.fmsy.median": 0.25 * k}),
        ),
    ]
    for row, change in cases:
        assert_allclose(
            row[["abc", "msy", "final_depletion"]].astype(float), elasticities(change), rtol=0.02
        )
    assert len(tables["influence_top"]) == 10


def test_quantile_residuals_pass_the_true_model_and_fail_a_wrong_selectivity():
    def normality(seed, a50):
        ages = Stock().run(TWO_WAY).caught[:-1, 0]
        counts = np.random.default_rng(seed).multinomial(
            200, ages / ages.sum(axis=1, keepdims=True)
        )
        model = stocks.true_model().replace(
            {"fleets.trawl.ages.file": counts, "fleets.trawl.selectivity.a50": a50}
        )
        return ja.residuals(model, seed=seed).table.set_index("data")["normality_p"][
            "fleets.trawl.ages"
        ]

    assert stats.kstest([normality(seed, 3.0) for seed in range(30)], "uniform").pvalue > 0.01
    assert all(normality(seed, 3.6) < 0.001 for seed in range(10))


@pytest.mark.parametrize(
    "ages",
    [
        {"likelihood": "dirichlet-multinomial", "sample_size": 40, "theta": 0.7},
        {"likelihood": "multivariate-logistic", "floor": 1e-9, "sd": 0.5},
    ],
)
@pytest.mark.slow
def test_quantile_residuals_of_the_other_likelihoods_are_normal(ages):
    model = stocks.true_model().replace(
        {"fleets.trawl.ages": {"file": np.ones((YEARS, 8)), **ages}}
    )
    found = [
        ja.residuals(ja.model_with(model, ja.simulate(model, seed)))
        .tables["residuals"]["quantile_residual"]
        .dropna()
        for seed in range(8)
    ]
    assert stats.kstest(np.concatenate(found), "norm").pvalue > 0.01


def test_runs_test_against_enumeration():
    signs = np.array([1, 1, 1, -1, -1, 1, -1, -1, -1.0])
    orders = [np.isin(range(9), plus) for plus in itertools.combinations(range(9), 4)]
    assert runs_test(signs) == pytest.approx(
        np.mean([np.sum(o[1:] != o[:-1]) <= 3 for o in orders])
    )


def test_francis_weights_undo_an_inflated_sample_size(noisy):
    fit = ja.reweight(noisy.model.replace({"fleets.trawl.ages.sample_size": 4000}))
    weight = settings_of(fit.model).fleets["trawl"].ages.likelihood_weight
    assert 100 < 4000 * weight < 500
    assert ja.residuals(fit).table["francis_weight"][0] == pytest.approx(weight, rel=0.02)


def test_predictive_check_sees_a_misfit(hake_posterior):
    table = ja.predictive_check(hake_posterior).table.set_index("data")
    assert (
        0.05 < table["p_value"]["surveys.acoustic.index"] < 0.95
        and table["share_inside"]["surveys.acoustic.index"] > 0.8
    )
    assert table["p_value"]["fleets.fishery.ages"] > 0.99  # the floored zeros inflate its variance
