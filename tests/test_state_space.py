"""The bundled state-space stock, through everything that a user can do with a model."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer.util import log_density

import jaxassess as ja
from jaxassess.closed_loop import design
from jaxassess.inference.fit_result import solution_of
from jaxassess.inference.laplace import search
from jaxassess.linear_algebra.tridiagonal import Tridiagonal, factorise_with_ridge
from jaxassess.model.assessment import settings_of
from jaxassess.tables.table import Table
from tests.state_stocks import FLAT
from tests.test_derive import assert_gives_its_own_estimates
from tests.test_mse import one_run
from tests.unoptimised import one_off

QUIET = {"progress": False}
ADVICE = ["abc", "msy", "final_depletion"]


@pytest.fixture(scope="module")
def fit():
    return ja.fit(ja.load("state_space"))


def test_it_is_led_by_msy_and_fmsy_at_the_selectivity_of_its_states(fit):
    assert fit.converged, fit.warnings
    years = settings_of(fit.model).leading_years
    point = ja.reference_points(fit, reference_years=years).sel(point="msy", draw=0)
    assert float(point["catch"]) == pytest.approx(fit.estimates["msy"].value, rel=1e-3)
    assert float(point["f"]) == pytest.approx(fit.estimates["fmsy"].value, rel=1e-3)
    assert_allclose(fit.f_at_age[[2, 3, 4]].mean(axis=1), fit.timeseries["fbar"][:-1])


def test_derive_gives_the_built_in_errors(fit):
    assert_gives_its_own_estimates(fit)


def test_the_errors_of_msy_and_fmsy_are_those_at_each_draws_own_selectivity(fit):
    years = settings_of(fit.model).leading_years
    table = ja.advise(fit, reference_years=years, draws=0).tables["advice"].set_index("quantity")
    for name in ("msy", "fmsy"):  # the advice's are by differences, through another program
        value, se = fit.estimates[name]
        assert se / value == pytest.approx(np.log(table["upper"][name] / value) / 1.96, rel=2e-3)


@pytest.mark.slow
def test_self_test_intervals_cover(fit):
    summary = ja.self_test(fit, replicates=100, **QUIET).summary
    assert summary["converged"] >= 95
    for name in ("msy", "fmsy", "final_ssb", "final_f", "recruitment.sd"):
        assert summary[name]["coverage"] > 0.87, name
        assert abs(summary[name]["median_relative_error"]) < 0.1, name


def cut(table, last):
    kept = np.array(table.years) <= last
    years = tuple(year for year in table.years if year <= last)
    return Table(table.source, table.values[kept], years, table.ages, table.plus)


@pytest.mark.slow
@one_off
def test_a_peel_is_a_fit_to_files_cut_there(fit):
    given, last = settings_of(fit.model), fit.model.years[-1] - 2
    changes = {"years": [fit.model.years[0], last], "leading.years": [last - 4, last]}
    changes["fleets.trawl.catch"] = cut(given.fleets["trawl"].catch, last)
    for name, survey in given.surveys.items():
        ahead = survey.index.years[-1] > fit.model.years[-1]
        changes[f"surveys.{name}.index"] = cut(survey.index, last + ahead)
    shorter = ja.fit(fit.model.replace(changes)).timeseries
    peeled = ja.retrospective(fit, peels=2, **QUIET).tables["peel_series"].query("peel == 2")
    for name in ("ssb", "fbar", "recruits"):
        assert_allclose(peeled[name], shorter[name][: len(peeled)], rtol=1e-4, err_msg=name)


@pytest.mark.slow
@one_off
def test_a_profile_rises_by_a_half_at_one_standard_error(fit):
    for name in ("msy", "final_ssb"):
        value, se = fit.estimates[name]
        grid = value * np.exp(se / value * np.array([-1, 0, 1]))
        total = ja.profile(fit, name, values=grid, **QUIET).table["total"]
        assert total[1] == pytest.approx(0, abs=1e-3), name
        assert (total[0] + total[2]) / 2 == pytest.approx(0.5, rel=0.15), name


@pytest.mark.slow
@one_off
def test_influence_agrees_with_refits(fit):
    given, last = settings_of(fit.model), fit.model.years[-1]
    points = ja.influence(fit).tables["influence_observations"].set_index(["data", "year", "age"])
    tables = {
        "surveys.summer.index": given.surveys["summer"].index,
        "fleets.trawl.catch": given.fleets["trawl"].catch,
    }
    for key, table in tables.items():
        row = table.years.index(last)
        column = np.flatnonzero(table.values[row] > 0)[1]
        cell = np.zeros(table.values.shape)
        cell[row, column] = 0.01
        models = [
            fit.model.replace(
                {key: Table(key, table.values * np.exp(m), table.years, table.ages, table.plus)}
            )
            for m in (-cell, cell)
        ]
        found = np.log(ja.compare(models, **QUIET).table[ADVICE])
        ours = points.loc[key, last, table.ages[column]][ADVICE].astype(float)
        theirs = (found.iloc[1] - found.iloc[0]) / 0.02
        assert_allclose(ours.drop("msy"), theirs.drop("msy"), rtol=0.03)
        assert ours["msy"] == pytest.approx(theirs["msy"], abs=0.01)


@pytest.mark.slow
def test_the_commands_end_in_a_report_that_leaves_out_each_survey(cli, tmp_path, fit):
    assert cli("run", "state_space", "--out", tmp_path)[0] == 0
    options = ("--peels", 2, "--jitters", 2, "--profile", "msy", "--profile-points", 3)
    assert cli("diagnose", "state_space", "--out", tmp_path, *options)[0] == 0
    saved = ja.load_results(tmp_path)
    assert saved.posterior.sampler["divergences"] == 0
    # With these data the posterior is near its normal approximation.
    draws, series = np.log(saved.posterior.draws["ssb"].values.reshape(-1, 36)), fit.timeseries
    sd = np.log(series["ssb_upper"] / series["ssb"]) / 1.96
    assert_allclose(draws.std(axis=0), sd, rtol=0.2)
    assert np.abs((draws.mean(axis=0) - np.log(series["ssb"])) / sd).max() < 0.5
    runs = saved.diagnostics.tables["comparison"].set_index("run")
    assert runs["converged"][["without the summer index", "without the eggs index"]].all()
    assert "One-step-ahead" in (tmp_path / "report.html").read_text()
    again, first = (ja.advise(each).tables["advice"] for each in (saved.fit, fit))
    assert_allclose(again[["mode", "upper"]], first[["mode", "upper"]], rtol=1e-5)


@pytest.mark.slow
@one_off
def test_a_refit_in_the_closed_loop_is_a_fit_to_the_longer_files(fit):
    settings = {"years": 4, "procedures": {"it": {"rule": {"form": "constant-f", "f": 0.25}}}}
    outcomes, data = one_run(fit, settings)
    assert not outcomes["failed"].any()
    last = fit.model.years[-1]
    changes = {"years": [fit.model.years[0], last + 3], "leading.years": [last - 4, last]}
    for name, (table, _) in design.data_tables(settings_of(fit.model)).items():
        new = data[name][:3, : table.values.shape[1]]
        kept = [row for row in range(3) if last + 1 + row not in table.years]
        years = (*table.years, *(last + 1 + row for row in kept))
        values = np.vstack([table.values, new[kept]])
        changes[name] = Table(name, values, years, table.ages, table.plus)
    longer = ja.fit(fit.model.replace(changes))
    expected = ja.project(longer, f=[0.25], horizon=1, noise=False)["catch"].item()
    assert outcomes["advised_catch"][3] == pytest.approx(expected, rel=2e-3)


@pytest.mark.slow
def test_numpyros_density_is_the_joint_one(fit):
    model, objective = ja.numpyro_model(fit), ja.objective(fit.model)[0]
    count, scalars = solution_of(fit).problem.layout.scalar_count, solution_of(fit).setup.scalars
    values = {p.name: fit.estimates[p.name].value for p in scalars}
    moved = fit.x + np.random.default_rng(0).normal(0, 0.02, len(fit.x)) * (
        np.arange(len(fit.x)) >= count
    )
    ours, theirs = [], []
    for x in (fit.x, moved):
        sites = values | {"states": x[count:].reshape(36, -1)}
        theirs.append(-log_density(handlers.seed(model, 0), (), {}, sites)[0])
        ours.append(objective(x))
    assert theirs[1] - theirs[0] == pytest.approx(float(ours[1] - ours[0]), rel=1e-8)


def test_the_search_lowers_for_cuda(fit):
    arguments = search.arguments(solution_of(fit).setup, fit.x, solution_of(fit).setup.active, True)
    exported = jax.export.export(jax.jit(search.marginal_search), platforms=["cuda"])(*arguments)
    assert "@lapack" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"areas": 2}, "areas: cannot be part of a state-space model"),
        ({"harvest": "discrete"}, "harvest: cannot be part"),
        ({"fit.method": "joint"}, "fit.method: cannot be part"),
        ({"recruitment.sum_to_zero": True}, "recruitment.sum_to_zero: cannot be part"),
        (
            {"biology.natural_mortality_deviations": {"sd": 0.1, "sum_to_zero": True}},
            "mortality_deviations.sum_to_zero: cannot",
        ),
        ({"recruitment.form": "random-walk"}, "has no stock-recruit curve"),
        ({"survival": None}, "survival: is required"),
        ({"areas": 2}, "areas: cannot"),
        ({"survival.sd": [0.1, 0.1]}, "expected 4 entries"),
        ({"fleets.trawl.fishing.groups": [0, 1, 2, 3, 3]}, "age 1 has a catch but no group"),
        ({"surveys.eggs.correlation": 0.5}, "needs a table of two ages or more"),
        ({"fbar_ages": [2, 9]}, "fbar_ages"),
        (
            {"fleets.trawl.catch_multipliers": [{"years": [2000, 2003], "factor": FLAT}] * 2},
            "overlap those of another multiplier",
        ),
    ],
)
def test_what_does_not_go_with_states_is_refused_by_name(changes, message):
    with pytest.raises(ja.InputError, match=message):
        ja.load("state_space").replace(changes)


def test_a_hessian_that_fails_only_within_its_last_block_gets_a_ridge():
    diagonal = np.tile(np.eye(3), (4, 1, 1))
    diagonal[-1, 1, 1] = -1
    factor = factorise_with_ridge(Tridiagonal(diagonal, 0 * diagonal))
    assert np.isfinite(factor.inverse).all()
