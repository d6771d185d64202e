import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.advice.basis import basis_for
from jaxassess.advice.forecast import forecast_at
from jaxassess.advice.policy import policy_for
from jaxassess.inference.fit_result import solution_of
from jaxassess.population.dynamics import Removals, state_entering
from jaxassess.rules.forty_ten import catch_factor, ramp
from tests import stocks
from tests.oracle import Stock
from tests.stocks import TWO_WAY

STOCK = Stock()


@pytest.fixture(scope="module")
def known():
    return ja.fit(stocks.true_model(f=TWO_WAY * 1.3))


def test_the_forty_ten_rule():
    assert catch_factor(0.29, 0.1, 0.4) == pytest.approx(0.873, abs=1e-3)
    assert_allclose(catch_factor(np.array([0, 0.1, 0.4, 0.9]), 0.1, 0.4), [0, 0, 1, 1])
    assert_allclose(ramp(np.array([0.05, 0.25, 0.5]), 0.1, 0.4), [0, 0.5, 1])


def test_reference_points_against_brute_force(known):
    points = ja.reference_points(known, depletion=0.35, spr=0.3).isel(draw=0)
    f = points["f"].to_series()

    def ssb(rate):
        return STOCK.ssb(STOCK.settled([rate]), [rate])

    def slope(rate):
        ends = [
            np.sum(STOCK.caught(STOCK.per_recruit([at]), [at]) * STOCK.weight)
            for at in (rate - 1e-6, rate + 1e-6)
        ]
        return (ends[1] - ends[0]) / 2e-6

    assert_allclose([points["catch"][0], f["msy"]], STOCK.msy(), rtol=1e-6)
    assert ssb(f["depletion 0.35"]) / STOCK.ssb0 == pytest.approx(0.35)
    assert STOCK.r0 * STOCK.ssb(
        STOCK.per_recruit([f["spr 0.3"]]), [0]
    ) / STOCK.ssb0 == pytest.approx(0.3)
    assert_allclose([slope(f["f0.1"]) / slope(0), slope(f["fmax"])], [0.1, 0], atol=1e-6)
    assert_allclose(points["ssb"], [ssb(rate) for rate in f], rtol=1e-7, atol=1e-6)


def test_abc_and_both_forms_of_the_rule(known):
    history, fmsy = STOCK.run(TWO_WAY * 1.3), STOCK.msy()[1]
    depletion = history.ssb[-1] / STOCK.ssb0
    assert 0.1 < depletion < 0.4

    def catch(f):
        return np.sum(STOCK.caught(history.numbers[-1], [f]) * STOCK.weight)

    on_catch, on_f = (ja.advise(known, rule=rule) for rule in ("catch", "f"))
    assert on_catch.summary["abc"]["mode"] == pytest.approx(catch(fmsy), rel=1e-6)
    assert on_catch.summary["optimum_yield"]["mode"] == pytest.approx(
        catch(fmsy) * 0.4 / depletion * (depletion - 0.1) / 0.3, rel=1e-6
    )
    assert on_f.summary["optimum_yield"]["mode"] == pytest.approx(
        catch(fmsy * (depletion - 0.1) / 0.3), rel=1e-6
    )
    status = on_catch.tables["status"].set_index(["quantity", "year"])["mode"]
    assert status["spr", 2000] == pytest.approx(
        STOCK.r0 * STOCK.ssb(STOCK.per_recruit(history.f[10]), [0]) / STOCK.ssb0
    )
    assert status["exploitation", 2000] == pytest.approx(
        history.catch[10, 0] / (history.numbers[10] @ STOCK.weight)
    )


def test_two_fleets_projected_at_fmsy_reach_msy():
    stock = Stock(ages=np.arange(3, 11), a50s=(4.0, 6.5))
    fit = ja.fit(stocks.true_model(stock, TWO_WAY[:, None] * [0.5, 0.4]))
    msy, fmsy = stocks.values(fit, "msy", "fmsy")
    assert ja.project(fit, f=[fmsy], horizon=200, noise=False)["catch"][0, 0, -1] == pytest.approx(
        msy, rel=1e-6
    )


def test_projecting_the_historical_catches_and_deviations_gives_back_the_history(noisy):
    setup = solution_of(noisy).setup
    policy = policy_for(setup, basis_for(noisy))

    @jax.jit
    def replay(problem, x):
        forecast = forecast_at(problem, x, policy)
        factors = forecast.stock.recruitment[10:]
        future = forecast.conditions(len(factors), jax.random.key(0), 0.0)
        steps = (future._replace(recruitment=factors), Removals(catch=problem.catches.known[10:]))
        start = state_entering(forecast.stock.life, forecast.path.initial, forecast.path.years, 10)
        belief = forecast.advice_year(2, jax.random.key(0), 0.0).belief
        return jax.lax.scan(lambda now, step: belief.step(now, *step), start, steps)[1].ssb

    assert_allclose(replay(setup.problem, noisy.x), noisy.timeseries["ssb"][10:], rtol=1e-9)


def test_projected_catches_follow_the_oracle_after_a_closed_year():
    f = np.append(TWO_WAY[:-1], 0)
    history = STOCK.run(np.append(f, [0.3, 0, 0.5]))
    fit = ja.fit(stocks.true_model(f=f))
    runs = ja.project(
        fit,
        catches={
            "same": history.catch[-4:-1, 0],
            "thrice the stock": 3 * fit.timeseries["biomass"].iloc[-1],
        },
        f=[[0.3, 0, 0.5]],
    ).isel(draw=0)
    for option in (0, 2):
        assert_allclose(runs["ssb"][option], history.ssb[-4:-1], rtol=1e-8)
    assert np.isfinite(runs.to_dataarray()).all()
    assert (runs["shortfall"][1] > 0).all() and not runs["shortfall"][[0, 2]].any()


def test_a_users_own_rule(known):
    def forty_ten_on_f(status):
        return status.catch_at(status.target_f * jnp.clip((status.depletion - 0.1) / 0.3, 0, 1))

    runs = ja.project(known, rules={"own": forty_ten_on_f, "built in": "f"})
    assert_allclose(runs["ssb"].sel(option="own"), runs["ssb"].sel(option="built in"), rtol=1e-9)


@pytest.mark.slow
def test_risks_are_those_of_counted_projections_with_shared_random_numbers(hake_posterior):
    advice = ja.advise(hake_posterior)
    table = advice.risk_table.set_index("risk")
    catches = [
        table.loc[0.25, "f_above_fmsy"],
        table.loc[0.75, "ssb_falls"],
        table.loc[0.5, "ssb_below_overfished"],
        0,
        0,
        0.1,
        0.2,
        50,
    ]
    runs, fmsy = (
        ja.project(hake_posterior, catches=dict(zip("abcdefgh", catches, strict=True))),
        hake_posterior.draws["fmsy"].values.ravel(),
    )
    counted = [
        np.mean(runs["f"][:, 0, 0] > fmsy),
        np.mean(runs["ssb"][:, 1, 1] < runs["ssb"][:, 1, 0]),
        np.mean((runs["depletion"][:, 2, 1] < 0.25) | (runs["shortfall"][:, 2, 0] > 0)),
    ]
    assert_allclose(counted, [0.25, 0.75, 0.5], atol=0.002)
    assert_allclose(runs["ssb"][:, 3], runs["ssb"][:, 4])
    assert runs.sizes["draw"] == 4000 and (runs["shortfall"][:, -1] > 0).all()
    sd = hake_posterior.draws["recruitment.sd"].values.ravel()
    mean = ja.project(
        hake_posterior, catches=dict(zip("abcdefgh", catches, strict=True)), noise=False
    )
    shocks = (np.log(runs["recruits"][:, 3, 1] / mean["recruits"][:, 3, 1]) + sd**2 / 2) / sd
    assert_allclose([shocks.mean(), shocks.std()], [0, 1], atol=0.05)


def test_bad_settings_are_named(known):
    with pytest.raises(ja.InputError, match="unknown key 'horizn'; did you mean 'horizon'"):
        ja.advise(known, horizn=3)
    with pytest.raises(ja.InputError, match="none negative"):
        ja.project(known, catches=[-1])
    with pytest.raises(ja.InputError, match="needs a posterior"):
        ja.advise(known, draws=0).risk_table  # noqa: B018


def test_projections_carry_process_errors_on():
    """Under a plain `jit`, too: with YNNPACK on, JAX 0.12.1 puts this a50 two years out."""
    walk = {"process": "random-walk", "sd": 0.1}
    ar1 = {"process": "ar1", "sd": 0.3, "correlation": 0.5, "on": "a50"}
    model = stocks.true_model().replace(
        {"biology.natural_mortality_deviations": walk, "fleets.trawl.selectivity_deviations": ar1}
    )
    fit = stocks.fit_at(model, np.random.default_rng(0).normal(0, 0.02, len(model.parameter_names)))
    policy = policy_for(solution_of(fit).setup, basis_for(fit))

    @jax.jit
    def futures(keys):
        forecast = forecast_at(solution_of(fit).problem, fit.x, policy)
        life = jax.vmap(lambda key: forecast.conditions(5, key, 1.0).life)(keys)
        at_three = life.selectivity[:, :, 0, 0, 0, 2]
        factor = life.natural_mortality[:, :, 0, 0, 0] / 0.2
        return factor, 0.6 * jnp.log(1 / at_three - 1), forecast.stock.deviations

    factor, a50, past = futures(jax.random.split(jax.random.key(0), 20_000))
    last, steps = {name: each[-1, 0] for name, each in past.items()}, np.arange(5)
    assert_allclose(factor.mean(axis=0), np.exp(last["natural_mortality_deviations"]), atol=0.005)
    assert_allclose(np.log(factor).std(axis=0), 0.1 * np.sqrt(steps), atol=0.005)
    kept = last["fleets.trawl.selectivity_deviations"] * 0.5**steps
    assert_allclose(a50.mean(axis=0), kept, atol=0.006)
    assert_allclose(a50.std(axis=0), 0.3 * np.sqrt(1 - 0.25**steps), atol=0.006)
