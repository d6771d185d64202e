"""The model in NumPyro's own hands, and the blocks from which users write their own."""

import jax
import numpy as np
import numpyro
import optax
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from numpyro import handlers, infer
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import autoguide
from scipy import stats

import jaxassess as ja
from jaxassess.inference.fit_result import solution_of
from jaxassess.inference.posterior import vectors_of
from tests import stocks
from tests.oracle import Stock
from tests.stocks import TWO_WAY
from tests.unoptimised import one_off

KEY = jax.random.key(0)


def plain_nuts(model, draws):
    chain = infer.MCMC(infer.NUTS(model), num_warmup=500, num_samples=draws, progress_bar=False)
    chain.run(KEY)
    return chain.get_samples()


def assert_same_posterior(found, posterior, names):
    """Each of our quartiles, and the tails, cuts off the same share of NumPyro's draws."""
    for name in names:
        ours = posterior.draws[name].values.ravel()
        for level in (0.05, 0.25, 0.5, 0.75, 0.95):
            below = np.asarray(found[name] < np.quantile(ours, level), float)
            inverse_size = (
                1 / effective_sample_size(below[None]) + 1 / posterior.estimates[name].ess
            )
            error = np.sqrt(level * (1 - level) * inverse_size)
            assert below.mean() == pytest.approx(level, abs=4 * error), (name, level)


@pytest.mark.slow
def test_plain_nuts_gives_the_posterior_of_sample_for_pacific_hake(hake_posterior):
    found = plain_nuts(ja.numpyro_model(hake_posterior.model), 1500)
    assert found["ssb"].shape == (1500, 45)
    assert_same_posterior(found, hake_posterior, hake_posterior.estimates)


@pytest.mark.slow
def test_plain_nuts_gives_the_posterior_of_sample_for_namibian_hake():
    posterior = ja.sample(ja.load("namibian_hake"), progress=False)
    found = plain_nuts(ja.numpyro_model(posterior.model), 4000)
    assert_same_posterior(found, posterior, posterior.estimates)


@pytest.mark.slow
def test_predictive_draws_from_the_priors_and_then_data(noisy):
    model = noisy.model.replace({"fleets.trawl.selectivity.sd": 0.6})
    function = ja.numpyro_model(model)
    found = infer.Predictive(handlers.uncondition(function), num_samples=1000)(KEY)
    assert stats.kstest(found["msy"], stats.lognorm(1, scale=100).cdf).pvalue > 0.001
    assert np.all(found["steepness"] < 1)
    assert_allclose(found["fleets.trawl.ages"].sum(axis=2), 1)
    assert found["surveys.autumn.index"].shape == (1000, stocks.YEARS)


def test_conditioning_on_the_mode_gives_the_fit(noisy):
    scalars = {p.name: noisy.estimates[p.name].value for p in solution_of(noisy).setup.scalars}
    innovations = {"recruitment_deviations.innovations": noisy.x[len(scalars) :, None]}
    held = handlers.condition(ja.numpyro_model(noisy), scalars | innovations)
    trace = handlers.trace(handlers.seed(held, 0)).get_trace()
    assert_allclose(trace["ssb"]["value"], noisy.timeseries["ssb"], rtol=1e-9)
    for name in ("fleets.trawl.ages", "surveys.autumn.index"):
        density = trace[name]["fn"].log_prob(trace[name]["value"])
        assert -density.sum() == pytest.approx(noisy.components[name])


@pytest.mark.slow
@one_off
def test_svi_finds_the_mode(noisy):
    model = ja.numpyro_model(noisy.model)
    guide = autoguide.AutoDelta(model)
    # MSY and Fmsy lie on a ridge, along which Adam is slow.
    steps = 30_000
    optimiser = optax.adam(optax.cosine_decay_schedule(0.03, steps))
    svi = infer.SVI(model, guide, optimiser, infer.Trace_ELBO())
    found = guide.median(svi.run(KEY, steps, progress_bar=False).params)
    for name in ("msy", "fmsy", "natural_mortality"):
        assert found[name] == pytest.approx(noisy.estimates[name].value, rel=0.005)


@pytest.mark.slow
def test_a_hierarchy_over_stocks_recovers_its_mean():
    random, mean, spread, count = np.random.default_rng(2), np.log(0.9), 0.2, 6
    ratios = np.exp(mean + spread * stats.norm.ppf((np.arange(count) + 0.5) / count))
    models = []
    for number, (ratio, m) in enumerate(zip(ratios, random.uniform(0.15, 0.3, count), strict=True)):
        truth = stocks.true_model().replace(
            {"leading": {"msy": 100, "fmsy": ratio * m}, "biology.natural_mortality": m}
        )
        data = ja.simulate(truth, number, f=TWO_WAY)
        models.append(ja.numpyro_model(ja.fit(ja.model_with(stocks.noise_free_model(), data))))

    def hierarchy():
        centre = numpyro.sample("centre", dist.Normal(0, 1))
        sd = numpyro.sample("sd", dist.HalfNormal(0.5))

        def fmsy_prior(scalars):
            return dist.LogNormal(centre + jax.numpy.log(scalars["natural_mortality"]), sd)

        for number, model in enumerate(models):
            with handlers.scope(prefix=str(number)):
                model(priors={"fmsy": fmsy_prior})

    kernel = infer.NUTS(hierarchy, dense_mass=True, max_tree_depth=7)
    chain = infer.MCMC(kernel, num_warmup=300, num_samples=400, progress_bar=False)
    chain.run(KEY)
    centre = chain.get_samples()["centre"]
    assert centre.mean() == pytest.approx(mean, abs=0.1)
    assert centre.std() < 0.2


def test_a_prior_for_what_is_not_estimated_is_named(noisy):
    with pytest.raises(ja.InputError, match="'fmys' is not estimated; did you mean 'fmsy'"):
        ja.numpyro_model(noisy)(priors={"fmys": dist.Normal()})


@pytest.mark.slow
def test_pointwise_log_likelihoods_give_loo_and_survive_saving(noisy, tmp_path):
    import arviz

    options = {"chains": 2, "draws": 400, "warmup": 200, "progress": False, "log_likelihood": True}
    wrong = noisy.model.replace(
        {"biology.natural_mortality": {"prior": "lognormal", "median": 0.5, "sd": 0.01}}
    )
    good, bad = ja.sample(noisy, **options), ja.sample(wrong, **options)
    ja.save_results(tmp_path, good)
    saved = ja.load_results(tmp_path).posterior.to_arviz()
    points = saved["log_likelihood"]["observations"]
    assert points.shape == (2, 400, 2 * stocks.YEARS)
    last = stocks.fit_at(noisy.model, vectors_of(good)[-1]).components["fleets.trawl.ages"]
    assert -points[-1, -1].where(points["data"] == "fleets.trawl.ages").sum() == pytest.approx(last)
    assert arviz.compare({"good": saved, "bad": bad.to_arviz()}).index[0] == "good"


@pytest.mark.parametrize(
    "stock", [Stock(), Stock(ages=np.arange(0, 8), spawning_time=0.6, a50s=(1.0, 3.0))]
)
@pytest.mark.slow
def test_the_population_blocks_follow_the_oracle_under_jit_grad_and_vmap(stock):
    pop, fleets = ja.population, len(stock.a50s)
    f = TWO_WAY[:, None] * np.linspace(0.7, 0.4, fleets)
    history = stock.run(f, initial_f=f[0])

    @jax.jit
    def run(r0):
        life = pop.life_history(
            weight=stock.weight,
            maturity=stock.maturity,
            selectivity=stock.selectivity,
            natural_mortality=stock.m,
            shares=np.ones(fleets),
            spawning_time=stock.spawning_time,
        )
        curve = pop.from_biology(life, r0=r0, kappa=stock.kappa)
        start = pop.initial_state(life, curve, f[0], recruit_age=int(stock.ages[0]))
        years = pop.run(life, curve, start, catch=history.catch[:-1])[1]
        return years, pop.solve_f(life, history.numbers[5], history.catch[5])

    years, solved = run(stock.r0)
    assert_allclose(years.ssb, history.ssb[:-1], rtol=1e-7)
    assert_allclose(years.catch_at_age, history.caught[:-1], rtol=1e-6)
    assert_allclose(solved, f[5])
    ends = jax.vmap(run)(stock.r0 + np.array([-1e-3, 1e-3]))[0].ssb[:, -1]
    slope = jax.grad(lambda r0: run(r0)[0].ssb[-1])(stock.r0)
    assert slope == pytest.approx(float(ends[1] - ends[0]) / 2e-3, rel=1e-6)
