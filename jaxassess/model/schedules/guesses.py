"""Start values for the parameters of curves."""

import numpy as np

from jaxassess.tables.table import Floats


def curve_guess(name: str, ages: Floats, proportions: Floats | None) -> float:
    """A start for a curve's parameter; selectivity rises where the sampled ages or lengths do."""
    step = (ages[-1] - ages[0]) / max(len(ages) - 1, 1) or 1.0
    span = step * len(ages)
    rise = ages[0] + span / 4
    if proportions is not None and np.nansum(proportions) > 0:
        cumulative = np.cumsum(np.nansum(proportions, axis=0))
        rise = ages[int(np.searchsorted(cumulative, 0.25 * cumulative[-1]))]
    width = max(0.7 * step, rise / 6)
    guesses = {
        "a50": rise,
        "peak": rise + step,
        "a50_down": ages[-1],
        "t0": -0.5,
        "k": 0.2,
        "b": 3.0,
    }
    guesses |= {"sd": width, "sd_left": 2 * width, "sd_down": 2 * width, "sd_right": span / 2}
    guesses |= {"log_rise": np.log(8 * width**2), "log_fall": np.log(span**2 / 2), "floor": 0.5}
    guesses |= {"value": 0.2}
    guesses |= {"top_logit": -1.0, "first_logit": -4.0, "last_logit": 0.0, "height_logit": 2.0}
    return float(guesses.get(name, 1.0))
