"""What must hold for every combination of features."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxassess as ja
from jaxassess.advice.basis import basis_for
from jaxassess.advice.draws import draws_of
from jaxassess.advice.framework import plan_for
from jaxassess.advice.ices.scenarios import catch_scenarios
from jaxassess.closed_loop import design, prepare, truth
from jaxassess.model.assessment import settings_of
from jaxassess.tables.table import Table
from tests import stocks
from tests.combinations import COMBINATIONS, drawn, settings
from tests.covering import chosen
from tests.projection_oracle import assert_mean, assert_median, checked_projections
from tests.unoptimised import one_off

SEEDS = (1, 2, 3)
LONG_RUN = 200

pytestmark = [
    pytest.mark.slow,
    one_off,
    pytest.mark.parametrize("number", chosen(COMBINATIONS, 0, 46)),
]


def times(table, factor):
    return Table(table.source, table.values * factor, table.years, table.ages)


def in_other_units(model, per_fish, per_tonne):
    """Numbers are multiplied by `per_fish`, and biomass by `per_tonne`."""
    given = settings_of(model)
    changes = {
        "biology.weight": times(given.biology.weight, per_tonne / per_fish),
        "surveys.autumn.index": times(given.surveys["autumn"].index, 7 * per_fish),
        "leading.r0": given.leading.r0 and given.leading.r0 * per_fish,
        "leading.msy": given.leading.msy and given.leading.msy * per_tonne,
    }
    if (stated := given.surveys["autumn"].catchability) is not None:
        changes["surveys.autumn.catchability"] = 7 * stated[0]
    if years := given.advice.intermediate:
        changes["advice.intermediate"] = [
            {"f": year.f} if year.catch is None else {"catch": year.catch * per_tonne}
            for year in years
        ]
    for name, fleet in given.fleets.items():
        factor = per_fish if fleet.units == "numbers" else per_tonne
        changes[f"fleets.{name}.catch"] = times(fleet.catch, factor)
    return model.replace(changes)


def targets(fit):
    return ja.reference_points(fit).isel(draw=0).sel(point="msy")


def briefly(result, **option):
    """Every short projection has this one shape."""
    return ja.project(result, horizon=4, **option).isel(option=0)


def test_units_change_nothing_else(number):
    for seed, (per_fish, per_tonne) in zip(SEEDS, [(1e3, 1), (1, 1e-3), (1e-6, 1e3)], strict=True):
        fit = drawn(number, seed).fit
        other = stocks.fit_at(in_other_units(fit.model, per_fish, per_tonne), fit.x)
        assert other.objective == pytest.approx(fit.objective, rel=1e-8)
        factors = {
            "ssb": per_tonne,
            "catch": per_tonne,
            "recruits": per_fish,
            "f": 1,
            "depletion": 1,
        }
        for name, factor in factors.items():
            assert_allclose(other.timeseries[name], factor * fit.timeseries[name], rtol=1e-7)
            assert_allclose(targets(other)[name], factor * targets(fit)[name], rtol=1e-7)
            ours, theirs = (briefly(each, rules=["f"])[name] for each in (other, fit))
            assert_allclose(ours, factor * theirs, rtol=1e-7)


def test_a_long_projection_at_fmsy_settles_on_msy(number):
    for seed in SEEDS:
        fit = drawn(number, seed).fit
        msy = targets(fit)
        # A stock that its history left nearly gone is first given a rest, or it would take longer.
        rest = 50 * (fit.estimates["final_depletion"].value < 0.05)
        f = np.where(np.arange(LONG_RUN) < rest, 0.0, float(msy["f"]))
        end = ja.project(fit, f=[f], horizon=LONG_RUN, noise=False).isel(year=-1)
        for name in {"catch", "ssb", "depletion", "spr", "fbar", "landings"} & set(msy):
            assert end[name].item() == pytest.approx(float(msy[name]), rel=1e-4), name


def test_a_long_simulation_at_fmsy_settles_on_msy_and_the_shares(number):
    for seed in SEEDS:
        given = settings(COMBINATIONS[number], seed, noise=1e-8)
        if "f" in given["initial"]:  # a bad first year may sustain no stock to start from
            given["initial"]["recruits"] = "unfished"
        data = ja.simulate(ja.Model(**given), seed, f_over_fmsy=1, observation_error=False)
        truth, landed = {name: np.asarray(each) for name, each in data["truth"].items()}, []
        assert truth["catch"][-2] == pytest.approx(truth["msy"], rel=1e-3)
        assert truth["ssb"][-2] == pytest.approx(truth["ssb_msy"], rel=1e-3)
        for name, fleet in given["fleets"].items():
            weight = np.atleast_2d(given["biology"]["weight"])[-1]
            mean_weight = data[f"fleets.{name}.ages"][-2] @ weight
            catch = data[f"fleets.{name}.catch"][-2, 0]
            landed.append(catch * (mean_weight if fleet.get("units") == "numbers" else 1))
        # The tables' catches are equal, so that is what the shares are by default.
        shares = [fleet.get("share", 1 / len(landed)) for fleet in given["fleets"].values()]
        assert_allclose(np.array(landed) / truth["catch"][-2], shares, rtol=1e-6)


def test_the_abc_taken_as_a_catch_gives_the_target_f(number):
    for seed in SEEDS:
        fit = drawn(number, seed).fit
        abc = briefly(fit, catches=[0], noise=False)["abc"][0, 0].item()
        taken = briefly(fit, catches=[abc], noise=False).isel(draw=0, year=0)
        assert taken["f"].item() == pytest.approx(float(targets(fit)["f"]), rel=1e-6)


def assert_ices_advice_is_what_a_projection_gives(fit):
    """At a trigger that the stock is under, so that the rule slides."""
    ssb = fit.estimates["final_ssb"].value
    given = {"framework": "ices", "fmsy": 0.2, "blim": ssb / 100, "btrigger": 4 * ssb, "draws": 0}
    plan = plan_for(fit, basis_for(fit, given))
    advised = catch_scenarios(plan, draws_of(fit, 0, 1), 0.1, 1)[0].iloc[0]
    assert advised["fbar"] == pytest.approx(0.2 * advised["ssb"] / (4 * ssb))
    run = briefly(fit, catches=[advised["catch"]], noise=False, **given).isel(draw=0, year=0)
    assert float(run.get("fbar", run["f"])) == pytest.approx(advised["fbar"], rel=1e-5)
    assert float(run["ssb"]) == pytest.approx(advised["ssb"], rel=1e-5)
    assert float(run.get("landings", run["catch"])) == pytest.approx(advised["landings"], rel=1e-5)


def test_ices_advice_taken_as_a_catch_gives_its_f(number):
    assert_ices_advice_is_what_a_projection_gives(drawn(number, SEEDS[0]).fit)


def assert_the_closed_loop_is_a_projection(fit):
    """With no noise; and it samples each data set when it should. Returns those data."""
    years, quiet = 4, {"uncertainty": False, "process_error": False, "observation_error": False}
    procedures = {"it": {"estimator": "perfect", "rule": {"form": "constant-f", "f": 0.2}}}
    planned = design.design_for(fit.model, quiet | {"years": years, "procedures": procedures})
    operating = prepare.source_for(fit, planned)[0].operating
    names = [data.name for data in operating.future_data]

    @jax.jit
    def first_years(operating):
        true = truth.truth_at(operating, fit.x, jax.random.key(0), years)

        def advance(state, pair):
            state, year, now = true.advance(state, *pair)
            return state, (year.f.sum(), true.sample(pair[0], now, year, jax.random.key(0), names))

        return jax.lax.scan(
            advance, true.belief.state, (np.arange(years), expected["catch"].values)
        )[1]

    expected = briefly(fit, f=[0.2], noise=False, intermediate=[]).isel(draw=0)
    f, data = first_years(operating)
    assert_allclose(f, 0.2, rtol=1e-5)
    for name, years_sampled in planned.sampling.items():
        if name in names:
            seen = np.isfinite(data[name]).any(axis=1)
            assert [
                year
                for year, flag in zip(planned.years, seen, strict=True)
                if flag and year in years_sampled
            ] == list(years_sampled), name
    return data


def test_the_closed_loop_is_a_projection_with_every_data_set(number):
    fit = drawn(number, SEEDS[0]).fit
    fit = stocks.fit_at(fit.model.replace({"advice": None}), fit.x)  # the truth is no forecast
    data = assert_the_closed_loop_is_a_projection(fit)
    last = ja.residuals(fit).tables["residuals"].query("data == 'surveys.autumn.index'")
    assert data["surveys.autumn.index"][1, 0] == pytest.approx(last["predicted"].iloc[-1], rel=0.5)


def test_a_projection_without_noise_has_the_mean_conditions_of_those_with_it(number):
    has, fit = COMBINATIONS[number], drawn(number, SEEDS[0]).fit
    (noisy, noisy_stock), (quiet, quiet_stock) = checked_projections(fit)
    assert_mean(noisy.recruitment, quiet.recruitment[0], "recruitment")
    assert_mean(noisy.life.natural_mortality, quiet.life.natural_mortality[0], "mortality")
    assert_centre = assert_median if has["selectivity"] == "a50" else assert_mean
    assert_centre(noisy.life.selectivity, quiet.life.selectivity[0], "selectivity")
    if (has["mortality"], has["selectivity"]) == ("none", "none"):  # the stock is then near linear
        for name in ("recruits", "ssb", "biomass", "catch"):
            assert_mean(noisy_stock[name].values, quiet_stock[name].values[0], name)


def test_data_drawn_from_a_model_have_standard_normal_residuals(number):
    tables = [ja.residuals(drawn(number, s).fit, seed=s).tables["residuals"] for s in SEEDS]
    for name in tables[0]["data"].unique():
        column = (
            "quantile_residual"
            if name.endswith((".ages", ".lengths", ".ages_at_length", ".data"))
            else "residual"
        )
        by_seed = [table[column][table["data"] == name].dropna() for table in tables]
        assert stats.kstest(np.concatenate(by_seed), "norm").pvalue > 1e-3, name
        for values in by_seed:  # each seed has its own weights
            assert values.std() == pytest.approx(1, abs=4 / np.sqrt(2 * len(values))), name
