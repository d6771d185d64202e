"""A projection at a total F, in NumPy, through conditions that the library drew.

The mean of noisy projections is not the quiet one: survival, the stock-recruit curve and the split
of F among fleets are all curved. What does hold exactly is checked here, in two parts. The noise in
the conditions is centred; and each draw's stock follows from its conditions.
"""

import jax
import numpy as np
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.advice.basis import basis_for
from jaxassess.advice.forecast import forecast_at
from jaxassess.advice.framework import plan_for
from jaxassess.inference.evaluate import draw_keys
from jaxassess.inference.fit_result import solution_of
from jaxassess.population.recruitment import recruits
from tests import stocks

DRAWS, YEARS, F = 4000, 4, 0.2
_PASSES, _MOST_OF_AN_AGE = 30, 0.999


@jax.jit
def _starts(problem, x, policy, keys, noise):
    forecast = forecast_at(problem, x, policy)

    def one(key):
        return forecast.advice_year(YEARS + 1, jax.random.wrap_key_data(key), noise)[:2]

    return jax.vmap(one)(keys)


def starts(fit, noise):
    """[draw]: the belief in the year of the advice, and the factor on F in each year."""
    policy = plan_for(fit, basis_for(fit, {}), needs_target=False).policy
    problem = solution_of(fit).problem.without_pin()
    return jax.tree.map(np.asarray, _starts(problem, fit.x, policy, draw_keys(1, DRAWS), noise))


def _sum(by_cell):
    return by_cell.sum(axis=(-3, -2, -1))


def _season(life, numbers, f, share_of_m=1.0):
    """[draw]: each fleet's catch, the spawning biomass and the survivors."""
    m = life.natural_mortality * share_of_m
    fishing = np.einsum("df,dfpsa->dpsa", f, life.selectivity)
    natural, fished = life.before_spawning or (0.0, 0.0)
    if life.harvest == "continuous":
        left, spawning = np.exp(-m - fishing), np.exp(-natural * m - fished * fishing)
        met = (1 - left) / (m + fishing)
    else:
        # A pulse cannot take more of an age than there is, which a few wild draws would ask.
        possible = np.minimum(_MOST_OF_AN_AGE / fishing.max(axis=(1, 2, 3)), 1.0)
        f, fishing = f * possible[:, None], fishing * possible[:, None, None, None]
        is_mid_year = life.harvest == "mid-year"
        left, met = np.exp(-m) * (1 - fishing), np.exp(-m / 2 * is_mid_year)
        power = fished if is_mid_year else np.greater(fished, 0)
        spawning = np.exp(-natural * m) * (1 - fishing) ** power
    catch = f * _sum((numbers * met)[:, None] * life.selectivity * life.catch_weight)
    return catch, _sum(numbers * spawning * life.fecundity), numbers * left


def _year(life, numbers, f):
    """As `_season`, and then the biomass at the start."""
    if (parts := life.structure) is None:
        return *_season(life, numbers, f), _sum(numbers * life.weight)
    catch, ssb, biomass = 0.0, [], []
    for season, length in enumerate(parts.season_lengths):
        present = numbers * parts.has_settled(season, numbers.shape[-1])
        own_f = f * (np.array(parts.fleet_seasons) == season)
        share = length if life.mortality_shares is None else life.mortality_shares[:, season]
        caught, spawners, left = _season(life, present, own_f, share)
        if life.movement is not None:
            left = np.einsum("dpsa,dpqa->dqsa", left, life.movement[:, season])
        catch, numbers = catch + caught, left + numbers - present
        ssb, biomass = [*ssb, spawners], [*biomass, _sum(present * life.weight)]
    return catch, ssb[parts.spawning_season], numbers, biomass[0]


def projected(belief, effort):
    """[draw, year] results, by name."""
    survivors, spawners, found = belief.state.survivors, list(belief.state.spawners.T), []
    curve = jax.tree.map(lambda each: each[0], belief.curve)
    from_spawners = jax.jit(jax.vmap(lambda ssb: recruits(curve, ssb)))
    for year in range(YEARS):
        life, factor, _, survival = jax.tree.map(lambda each, at=year: each[:, at], belief.years)
        survivors = survivors if survival is None else survivors * survival
        f, ssb = life.shares * F * effort[:, year, None], np.ones(DRAWS)
        for _ in range(_PASSES):  # the split of F, and age-0 recruits, depend on the outcome
            parents = spawners[year] if belief.state.spawners.size else ssb
            young, numbers = np.asarray(from_spawners(parents)) * factor, survivors.copy()
            numbers[..., 0] += young[:, None, None] * (
                1.0 if life.recruit_shares is None else life.recruit_shares
            )
            catch, ssb, left, biomass = _year(life, numbers, f)
            f = f * life.shares / catch
            f *= F * effort[:, year, None] / (f @ life.reach)[:, None]
        found.append((young, ssb, biomass, catch.sum(axis=1)))
        survivors = np.roll(left, 1, axis=-1)
        survivors[..., 0] = 0.0
        survivors[..., -1] += life.plus_group * left[..., -1]
        spawners.append(ssb)
    return dict(
        zip(("recruits", "ssb", "biomass", "catch"), np.transpose(found, (1, 2, 0)), strict=True)
    )


def assert_mean(noisy, quiet, name):
    allowed = 4 * noisy.std(axis=0) / np.sqrt(DRAWS) + 0.005 * quiet
    assert np.all(abs(noisy.mean(axis=0) - quiet) <= allowed), name


def assert_median(noisy, quiet, name):
    """For what rises or falls with one normal deviate, but not in proportion to its exponential."""
    sides = np.sign(np.round(noisy - quiet, 12))
    assert np.all(abs(sides.mean(axis=0)) <= 4 / np.sqrt(DRAWS)), name


def checked_projections(fit):
    """With noise and without, each as its conditions and its results. NumPy agrees with both."""
    many, found = stocks.repeated(fit, DRAWS), []
    for noise in (True, False):
        belief, effort = starts(fit, float(noise))
        ours = ja.project(many if noise else fit, horizon=YEARS, f=[F], noise=noise).isel(option=0)
        for name, values in projected(belief, effort).items():
            assert_allclose(ours[name], values[: len(ours["draw"])], rtol=1e-6, err_msg=name)
        found.append((belief.years, ours))
    return found
