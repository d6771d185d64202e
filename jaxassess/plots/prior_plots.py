"""Plots of priors and posteriors."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxassess.inference.fit_result import Fit, fit_of, solution_of
from jaxassess.inference.implied import ImpliedPriors
from jaxassess.inference.intervals import of_estimate
from jaxassess.inference.posterior import Posterior, groups_of, portable
from jaxassess.model.parameters import priors
from jaxassess.plots.style import BLUE, INK, ORANGE, RED, finish, label, pick
from jaxassess.population.steady import ProductivityCurve

_FARTHEST = 10  # standard errors; an interval that reaches further runs off the plot


def _draws(posterior: Posterior, name: str) -> Any:
    return posterior.draws[portable(name)].to_numpy().ravel()


def prior_posterior(
    ax: Axes, result: Fit | Posterior, name: str = "msy", implied: ImpliedPriors | None = None
) -> Axes:
    """A scalar's posterior, or its mode, against its stated prior and the one `implied`."""
    fit, name = fit_of(result), pick(name, list(result.estimates), "quantity")
    value, se = fit.estimates[name]
    stated = next((p.prior for p in solution_of(fit).setup.scalars if p.name == name), None)
    law = None if stated is None else priors.frozen(stated)
    drawn = {"posterior": _draws(result, name)} if isinstance(result, Posterior) else {}
    if implied is not None and name in implied.draws and (law is None or name == "fmsy"):
        drawn["implied prior"] = implied.draws[name].to_numpy()
    drawn = {
        key: v[np.isfinite(v)]
        for key, v in drawn.items()
        if np.isfinite(v).any() and np.ptp(v[np.isfinite(v)]) > 1e-9 * abs(v[0])
    }
    ends = [value] if np.isfinite(value) else [0.0]
    band = None if isinstance(result, Posterior) or not se > 0 else of_estimate(fit, name)
    ends += [end for end in band or () if abs(end - value) <= _FARTHEST * se]
    for key, values in drawn.items():
        ends += list(np.quantile(values, [0.002, 0.995] if key == "posterior" else [0.02, 0.9]))
    if law is not None and stated is not None and (stated.typical is not None or not drawn):
        ends += list(np.clip(law.ppf([0.01, 0.99]), stated.lower, stated.upper))
    pad = 0.05 * (np.ptp(ends) or abs(ends[0]) or 1)
    edges = np.linspace(min(ends) - pad, max(ends) + pad, 45)
    for key, values in drawn.items():
        density = np.histogram(values, edges)[0] / len(values) / (edges[1] - edges[0])
        look: Any = (
            {"fill": True, "color": BLUE, "alpha": 0.45}
            if key == "posterior"
            else {"color": ORANGE, "linewidth": 1.5}
        )
        ax.stairs(density, edges, label=key, **look)
    if law is not None and stated is not None:
        grid = np.linspace(edges[0], edges[-1], 300)
        inside = (grid > stated.lower) & (grid < stated.upper)
        mass = law.cdf(stated.upper) - law.cdf(stated.lower)
        ax.plot(
            grid,
            np.where(inside, law.pdf(grid), 0) / mass,
            color=RED,
            linestyle="--",
            label="stated prior",
        )
    ax.axvline(value, color=INK, linestyle=":", linewidth=1, label="mode")
    if band is not None:
        ax.axvspan(band[0], min(band[1], 1e300), color=BLUE, alpha=0.15, linewidth=0, label="95%")
        ax.set_xlim(edges[0], edges[-1])
    ax.set_yticks([])
    return finish(ax, label(name, result), "Density", legend=True)


def pairs(ax: Axes, posterior: Posterior, x: str = "msy", y: str = "fmsy") -> Axes:
    """The draws of two scalars, with any divergent ones marked."""
    x, y = (pick(name, list(posterior.estimates), "quantity") for name in (x, y))
    first, second = _draws(posterior, x), _draws(posterior, y)
    diverged = groups_of(posterior)["sample_stats"]["diverging"].to_numpy().ravel()
    with np.errstate(invalid="ignore", divide="ignore"):
        name = f"correlation {np.corrcoef(first, second)[0, 1]:.2f}"
    ax.plot(first, second, ".", color=BLUE, markersize=2, alpha=0.3, rasterized=True, label=name)
    if diverged.any():
        ax.plot(first[diverged], second[diverged], "x", color=RED, label="diverged")
    return finish(ax, label(x, posterior), label(y, posterior), from_zero=False, legend=True)


def productivity(ax: Axes, curve: ProductivityCurve, name: str | None = None) -> Axes:
    """Kappa against Fmsy, from `productivity_curve`, with the largest possible Fmsy."""
    (drawn,) = ax.plot(curve.fmsy, curve.kappa, label=name and label(name))
    ax.axvline(float(curve.largest_fmsy), color=drawn.get_color(), linestyle=":", linewidth=1)
    ax.set(ylim=(0, 100), xlim=(0, None))
    return finish(ax, "Fmsy", "Compensation ratio, kappa", legend=True)
