"""Plots. Each takes a Matplotlib axis and a result, draws on the axis, and returns it."""

from jaxassess.plots.advice_plots import (
    dynamic_depletion,
    kobe,
    members,
    projection_fan,
    risk_curves,
    yield_curve,
)
from jaxassess.plots.at_age_plots import ages_by_year, at_age
from jaxassess.plots.chain_plots import ranks, trace
from jaxassess.plots.ices_plots import long_run, standard_graph
from jaxassess.plots.length_plots import growth, length_selectivity
from jaxassess.plots.mse_plots import kobe_shares, trade_off, trajectories
from jaxassess.plots.prior_plots import pairs, prior_posterior, productivity
from jaxassess.plots.review_plots import (
    bridge,
    comparison,
    hindcasts,
    influence,
    jitters,
    peels,
    predictive,
    production,
    profile,
    residual_quantiles,
    self_test_coverage,
    self_test_errors,
    state_residuals,
)
from jaxassess.plots.stock_plots import (
    age_fit,
    data_overview,
    index_fit,
    mean_age,
    residual_bubbles,
    selectivity,
    series,
    stock_recruit,
)

__all__ = [
    "age_fit",
    "ages_by_year",
    "at_age",
    "bridge",
    "comparison",
    "data_overview",
    "dynamic_depletion",
    "growth",
    "hindcasts",
    "index_fit",
    "influence",
    "jitters",
    "kobe",
    "kobe_shares",
    "length_selectivity",
    "long_run",
    "mean_age",
    "members",
    "pairs",
    "peels",
    "predictive",
    "prior_posterior",
    "production",
    "productivity",
    "profile",
    "projection_fan",
    "ranks",
    "residual_bubbles",
    "residual_quantiles",
    "risk_curves",
    "selectivity",
    "self_test_coverage",
    "self_test_errors",
    "series",
    "standard_graph",
    "state_residuals",
    "stock_recruit",
    "trace",
    "trade_off",
    "trajectories",
    "yield_curve",
]
