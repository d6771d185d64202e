"""How far an estimate of steepness can be trusted (Conn, Williams and Shertzer 2010)."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy import stats

from jaxassess.cores import tracked
from jaxassess.display import Printable, frame_rows
from jaxassess.errors import InputError
from jaxassess.inference.fit import as_fit
from jaxassess.inference.fit_result import Fit, solution_of
from jaxassess.model.assessment import Model, settings_of
from jaxassess.model.life import leading_life
from jaxassess.model.parameters.vector import bounded_scalars
from jaxassess.model.problem import Problem
from jaxassess.model.recruitment.leading import maximum_yield, production
from jaxassess.population.pytree import leaf
from jaxassess.population.recruitment import BevertonHolt
from jaxassess.progress import shows_progress
from jaxassess.simulation import batch, stock_recruit
from jaxassess.simulation.replicate import with_data
from jaxassess.simulation.simulate import DRAW, recipe_for
from jaxassess.simulation.study import replicate_key
from jaxassess.tables.table import Floats

LOWEST, AT_BOUND = 0.21, 0.998
_GRID = LOWEST + (1 - LOWEST) * (np.arange(400) + 0.5) / 400


@jax.jit
def _fmsy_at(problem: Problem, x: Array, steepness: Array) -> Array:
    life = leading_life(problem, bounded_scalars(problem, x))

    def one(value: Array) -> Array:
        pair = (("r0", jnp.ones(())), ("steepness", value))
        return maximum_yield(production(life, BevertonHolt(), *pair)).fmsy

    return jax.lax.map(one, steepness)


def _with_fmsy(fit: Fit, steepness: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "steepness": steepness,
            "fmsy": np.asarray(_fmsy_at(solution_of(fit).problem, fit.x, steepness)),
        }
    )


def _beverton_holt(model: Model | Fit) -> Fit:
    fit = as_fit(model)
    if (
        solution_of(fit).problem.leading.form != "beverton-holt"
        or not settings_of(fit.model).has_curve
    ):
        raise InputError(f"{fit.model.name}: this needs Beverton-Holt recruitment")
    return fit


def bootstrap_steepness(model: Model | Fit, *, draws: int = 1000, seed: int = 1) -> pd.DataFrame:
    """Resample the stock-recruit residuals and refit the curve: `steepness`, `fmsy` by draw."""
    fit = _beverton_holt(model)
    data = stock_recruit.pairs(
        solution_of(fit).setup, solution_of(fit).series["ssb"], solution_of(fit).series["recruits"]
    )
    if not settings_of(fit.model).recruitment_varies or len(data.ssb) < 3:
        raise InputError(f"{fit.model.name}: has no recruitment deviations to resample")
    per_recruit = fit.estimates["ssb0"].value / fit.estimates["r0"].value
    residuals = stock_recruit.fit_curve(data, per_recruit)[1]
    resampled = np.random.default_rng(seed).choice(residuals, (draws, len(residuals)))
    found = [
        stock_recruit.fit_curve(
            data._replace(recruits=data.recruits * np.exp(new - residuals)), per_recruit
        )[0]
        for new in resampled
    ]
    return _with_fmsy(fit, np.maximum(found, 0.2001))


def log_likelihood(beta: Array, true: Any, estimate: Any, top: float = 1.0) -> Array:
    """The paper's equations A2 and A4: a spike at the bound, and a truncated normal below it."""
    h = (true - 0.6) / 0.2  # centred, so that the coefficients are nearly independent
    spike = beta[0] + beta[1] * h
    mean = 0.2 + (top - 0.2) * jax.nn.sigmoid(beta[2] + beta[3] * h + beta[4] * h**2)
    sd = jax.nn.sigmoid(beta[5] + beta[6] * h)
    mass = stats.norm.cdf(top, mean, sd) - stats.norm.cdf(0.2, mean, sd)
    below = stats.norm.logpdf(estimate, mean, sd) - jnp.log(mass) + jax.nn.log_sigmoid(-spike)
    return jnp.where(estimate > AT_BOUND * top, jax.nn.log_sigmoid(spike), below)


def fit_relation(true: Floats, estimate: Floats, seed: int, top: float = 1.0) -> Floats:
    """[draw, coefficient]. A wide normal stands in for the paper's flat prior, which is improper
    when no estimate reaches the bound."""
    import numpyro
    from numpyro import distributions, infer

    def model() -> None:
        beta = numpyro.sample("beta", distributions.Normal(0.0, 5.0).expand([7]))
        numpyro.factor(
            "calibration", jnp.sum(log_likelihood(jnp.asarray(beta), true, estimate, top))
        )

    start = infer.init_to_value(values={"beta": jnp.zeros(7)})
    chain = infer.MCMC(
        infer.NUTS(model, dense_mass=True, init_strategy=start),
        num_warmup=500,
        num_samples=1000,
        progress_bar=False,
    )
    chain.run(jax.random.key(seed))
    return np.asarray(chain.get_samples()["beta"])


@jax.jit
def grid_weights(betas: Array, estimate: Array, top: float = 1.0) -> Array:
    """The posterior of the true steepness on the grid, under a uniform prior (equation A1)."""
    logs = jax.vmap(lambda beta: log_likelihood(beta, _GRID, estimate, top))(betas)
    return jax.nn.softmax(jax.nn.logsumexp(logs, axis=0))


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Printable):
    """`simulations` has each replicate's true and estimated steepness, and its status."""

    fit: Fit
    simulations: pd.DataFrame
    _betas: Floats
    _top: float

    def predict(self, estimate: float | None = None, *, draws: int = 4000) -> pd.DataFrame:
        """Evenly spaced quantiles of the true `steepness` and its `fmsy`, given an estimate.

        By default that is the fit's own.
        """
        value = self.fit.estimates["steepness"].value if estimate is None else estimate
        if not 0.2 <= value <= 1:
            raise InputError(f"estimate: steepness is from 0.2 to 1, found {value}")
        edges = np.linspace(LOWEST, 1, len(_GRID) + 1)
        cumulative = np.append(0.0, np.cumsum(grid_weights(self._betas, value, self._top)))
        return _with_fmsy(self.fit, np.interp((np.arange(draws) + 0.5) / draws, cumulative, edges))

    def _heading(self) -> list[str]:
        converged, estimate = self.simulations["converged"], self.fit.estimates["steepness"].value
        return [
            f"Steepness estimated at {estimate:.3f}, calibrated by {converged.sum()} converged "
            f"fits of {len(converged)}"
        ]

    def _rows(self) -> list[list[str]]:
        table = self.predict().quantile([0.5, 0.025, 0.975]).set_axis(["median", "2.5%", "97.5%"])
        return frame_rows(table.T.reset_index(names=""))


def steepness_experiment(fit: Fit, replicates: int, seed: int, progress: bool) -> pd.DataFrame:
    recipe = recipe_for(fit, f="fitted")[0]

    def one(number: int) -> dict[str, Any]:
        true = leaf(np.random.default_rng([seed, number, 1]).uniform(LOWEST, 1))
        data = DRAW(recipe._replace(steepness=true), replicate_key(seed, number))
        setup = with_data(solution_of(fit).setup, data)
        row = batch.result_row(fit.model, setup, batch.find_modes([setup], 1)[0], data["truth"])
        return {
            name: row[name]
            for name in ("steepness_true", "steepness", "fmsy_true", "fmsy", "converged", "reason")
        }

    return pd.DataFrame(tracked("Calibration", one, range(replicates), progress))


@shows_progress()
def calibrate_steepness(
    model: Model | Fit, *, replicates: int = 1000, seed: int = 1, progress: bool = True
) -> Calibration:
    """Inverse prediction: what true steepness could have given this estimate?

    Stocks like the fit are simulated with steepness uniform from 0.21 to 1, and refitted. The
    relation between true and estimated steepness is then fitted and turned round.
    """
    fit = _beverton_holt(model)
    if solution_of(fit).problem.leading.productivity not in solution_of(fit).setup.names:
        raise InputError(
            f"{fit.model.name}: productivity is fixed, so there is no estimate to calibrate"
        )
    table = steepness_experiment(fit, replicates, seed, progress)
    good = table[table["converged"]]
    if len(good) < 20:
        raise InputError(f"replicates: only {len(good)} fits converged, and calibration needs 20")
    top = min(
        [1.0, *(p.prior.upper for p in solution_of(fit).setup.scalars if p.name == "steepness")]
    )
    return Calibration(
        fit,
        table,
        fit_relation(good["steepness_true"].to_numpy(), good["steepness"].to_numpy(), seed, top),
        top,
    )
