"""Signs, at the mode, that a model does not suit its own settings."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from jaxassess.errors import year_spans
from jaxassess.model.growth.settings import upper_edges
from jaxassess.model.outputs import Details
from jaxassess.model.setup import Setup

_MUCH_BIOMASS = 0.05
_FAR_APART = 0.05


def _outside_the_bins(setup: Setup, details: Details) -> Iterator[str]:
    if (growth := setup.settings.biology.growth) is None:
        return
    mean, sd = np.asarray(details.by_length["length"])
    low, top = growth.bins[0], upper_edges(growth.bins)[-1]
    # Weight goes roughly as the cube of length; fish in the first bin weigh what it says.
    biomass = np.asarray(details.numbers)[: len(setup.years)] * np.maximum(mean, low) ** 3
    with np.errstate(all="ignore"):
        sides = {
            "longer than the last": (ndtr((mean - top) / sd), top, np.max(mean + 3 * sd)),
            "shorter than the first": (ndtr((low - mean) / sd), low, np.min(mean - 3 * sd)),
        }
        for side, (outside, edge, reach) in sides.items():
            share = np.max(np.sum(biomass * outside, axis=(1, 2)) / biomass.sum(axis=(1, 2)))
            if share > _MUCH_BIOMASS:
                yield (
                    f"Up to {share:.0%} of the biomass is in fish {side} length bin ({edge:g}). "
                    "They are weighed, selected and matured as that bin's fish are. Extend "
                    f"biology.growth.bins to about {max(reach, 0):.0f}."
                )


def _weights_that_disagree(setup: Setup, details: Details) -> Iterator[str]:
    for key, ratios in (details.landings_ratio or {}).items():
        gaps = np.abs(np.nan_to_num(ratios[: len(setup.years) - 1], nan=1.0) - 1)
        if (apart := np.flatnonzero(gaps > _FAR_APART)).size:
            yield (
                f"{key}.landed_weight does not agree with the weights of its whole catch, which "
                f"set the total: in {year_spans(setup.years[0] + apart)} the landings differ from "
                f"the number landed times that weight, by up to {gaps.max():.0%}. Check "
                f"{key}.weight; or leave it out and give discard_weight."
            )


def cautions(setup: Setup, details: Details) -> list[str]:
    return [*_outside_the_bins(setup, details), *_weights_that_disagree(setup, details)]
