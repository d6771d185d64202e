"""The risks of the catch in the year of the advice."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxassess.advice.forecast import Forecast, ReferencePoint
from jaxassess.population.dynamics import Removals
from jaxassess.population.roots import first_root
from jaxassess.tables.table import Floats

CRITERIA = (
    "f_above_fmsy",
    "ssb_falls",
    "ssb_below_ssb_msy",
    "ssb_below_target",
    "ssb_below_overfished",
)
_TAKEN = 1 - 1e-6


def critical_catches(
    forecast: Forecast, key: Array, benchmark: ReferencePoint
) -> Float[Array, " criterion"]:
    """The catch in the advice's year above which this draw meets each criterion of risk.

    Their distribution over the draws is the risk curve itself, with no grid and no smoothing.
    A catch that the stock cannot give meets them all.
    """
    belief, policy = forecast.advice_year(2, key, 1.0).belief, forecast.policy
    untouched, life = belief.fished(Removals())[1], belief.life
    biomass = jnp.sum(untouched.numbers * jnp.max(life.catch_weight, axis=0))
    unfished = forecast.unfished_ssb

    def margins(share: Array) -> Array:
        asked = share * biomass
        year, ssb = belief.two_years(Removals(catch=asked * life.shares))
        levels = [
            year.ssb,
            benchmark.ssb,
            unfished * policy.depletion,
            unfished * policy.overfished,
        ]
        spare_f = 1 - life.total_f(year.f) / benchmark.f
        each = jnp.stack([spare_f, *((ssb - level) / unfished for level in levels)])
        return jnp.where(belief.catch_in(year) >= _TAKEN * asked, each, -1.0)

    def critical(which: Array, safe: Array) -> Array:
        share = first_root(lambda share: jnp.where(safe, margins(share)[which], 1.0), 1.0)
        return jnp.where(safe, share * biomass, 0.0)

    return jax.lax.map(
        lambda pair: critical(*pair), (jnp.arange(len(CRITERIA)), margins(jnp.zeros(())) > 0)
    )


def risk_tables(critical: Floats, levels: tuple[float, ...]) -> dict[str, pd.DataFrame]:
    """From the [draw, criterion] critical catches."""
    table = np.quantile(critical, levels, axis=0, method="inverted_cdf")
    catch = np.linspace(0, np.quantile(critical[:, 0], 0.99) * 1.25, 101)
    risk = (critical[:, None, :] <= catch[:, None]).mean(axis=0)
    return {
        "risk_table": pd.DataFrame({"risk": levels, **dict(zip(CRITERIA, table.T, strict=True))}),
        "risk_curves": pd.DataFrame({"catch": catch, **dict(zip(CRITERIA, risk.T, strict=True))}),
    }
