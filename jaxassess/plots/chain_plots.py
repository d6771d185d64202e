"""Plots that show whether the sampler's chains agree."""

import numpy as np
from matplotlib.axes import Axes

from jaxassess.inference.posterior import Posterior, portable
from jaxassess.plots import style
from jaxassess.plots.style import GREY, finish, label, pick
from jaxassess.tables.table import Floats

_BINS, _MOST_CHAINS = 20, 7


def _chains(posterior: Posterior, name: str) -> tuple[str, Floats]:
    name = pick(name, list(posterior.estimates), "quantity")
    return name, posterior.draws[portable(name)].to_numpy()[:_MOST_CHAINS]


def trace(ax: Axes, posterior: Posterior, name: str = "final_ssb") -> Axes:
    """Each chain's draws of a scalar, in order."""
    name, chains = _chains(posterior, name)
    for position, draws in enumerate(chains):
        colour = style.line(position)["color"]
        ax.plot(draws, color=colour, linewidth=0.4, alpha=0.7, rasterized=True)
    return finish(ax, "Draw", label(name, posterior), from_zero=False)


def ranks(ax: Axes, posterior: Posterior, name: str = "final_ssb") -> Axes:
    """Where each chain's draws rank among all of them. Chains that agree give level lines."""
    name, chains = _chains(posterior, name)
    rank = np.argsort(np.argsort(chains, axis=None)).reshape(chains.shape) / chains.size
    for position, own in enumerate(rank):
        heights, edges = np.histogram(own, _BINS, (0, 1), density=True)
        ax.stairs(
            heights, edges, baseline=None, label=f"chain {position + 1}", **style.line(position)
        )
    ax.axhline(1, color=GREY, linewidth=0.8)
    ax.set_ylim(top=max(2, ax.get_ylim()[1]))
    return finish(ax, f"Rank of {label(name)}", "Draws, over those expected", legend=True)
