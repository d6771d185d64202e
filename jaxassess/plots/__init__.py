"""Plots. Each takes a Matplotlib axis and a result, draws on the axis, and returns it."""

from jaxassess.plots.advice_plots import kobe, projection_fan, risk_curves, yield_curve
from jaxassess.plots.prior_plots import pairs, prior_posterior, productivity
from jaxassess.plots.review_plots import (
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
    "comparison",
    "data_overview",
    "hindcasts",
    "index_fit",
    "influence",
    "jitters",
    "kobe",
    "mean_age",
    "pairs",
    "peels",
    "predictive",
    "prior_posterior",
    "production",
    "productivity",
    "profile",
    "projection_fan",
    "residual_bubbles",
    "residual_quantiles",
    "risk_curves",
    "selectivity",
    "self_test_coverage",
    "self_test_errors",
    "series",
    "state_residuals",
    "stock_recruit",
    "yield_curve",
]
