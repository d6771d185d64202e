"""The decision table, and the same options from the mode."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxassess.advice.projection import require_room
from jaxassess.settings.advice import AdviceSettings

_PERCENTILES = (5, 25, 50, 75, 95)
_USUAL_SHARES = (0, 0.5, 0.75, 1, 1.25, 1.5)  # of the ABC
RULE_LABEL = "harvest rule"
# From the mode or else the draws, under these catches and rules. None if there are no draws.
Projector = Callable[[bool, Any, Any], xr.Dataset | None]
_SUMMARISED = ("ssb", "depletion", "f", "relative_spr", "fbar", "landings", "discards")


def default_catches(abc: float, last: float) -> list[float]:
    scale = abc if abc > 0.05 * last else last
    rounded = (float(f"{share * scale:.2g}") for share in _USUAL_SHARES)
    return sorted({*rounded, float(f"{last:.3g}")})


def check_size(given: AdviceSettings, draws: int) -> None:
    """Before any work is done."""
    catches = len(given.catches or _USUAL_SHARES)
    require_room(draws, 1 + catches + len(given.f), given.horizon)


def _table(
    runs: xr.Dataset, spr: float, summarise: Callable[[Any], dict[str, Any]]
) -> pd.DataFrame:
    asked = runs["catch"] + runs["shortfall"]
    columns = {"catch": asked.median("draw"), "share_short": (runs["shortfall"] > 0).mean("draw")}
    runs = runs.assign(relative_spr=(1 - runs["spr"]) / (1 - spr))
    for name in (name for name in _SUMMARISED if name in runs):
        columns |= {f"{name}{suffix}": values for suffix, values in summarise(runs[name]).items()}
    return xr.Dataset(columns).to_dataframe(["option", "year"]).reset_index()


def _percentiles(values: xr.DataArray) -> dict[str, Any]:
    found = values.quantile(np.divide(_PERCENTILES, 100), "draw").drop_vars("quantile")
    return {f"_{p:02d}": found.isel(quantile=at) for at, p in enumerate(_PERCENTILES)}


def projections(
    given: AdviceSettings,
    rule: str,
    project: Projector,
    catches: Sequence[float],
    advised: float | None,
) -> dict[str, pd.DataFrame]:
    """The rule's catches are set from its median and then held, as a manager would have to.

    `advised` takes the place of the first of them.
    """
    # Each pass has the same number of options, so that they share one compilation.
    options = {f"catch {catch:.6g}": catch for catch in catches}
    at_mode = project(True, options, {RULE_LABEL: rule})
    assert at_mode is not None
    at_mode = at_mode.roll(option=1, roll_coords=True)
    table = _table(at_mode, given.spr, lambda values: {"": values.isel(draw=0, drop=True)})
    table.insert(2, "abc", at_mode["abc"].to_numpy().ravel())
    if (runs := project(False, options, {RULE_LABEL: rule})) is None:
        return {"mode_projection": table}
    stream = runs["catch"].sel(option=RULE_LABEL).median("draw").to_numpy()
    if advised is not None:
        stream = np.append(advised, stream[1:])
    held = project(False, {RULE_LABEL: stream, **options}, {})
    assert held is not None
    return {"mode_projection": table, "decision_table": _table(held, given.spr, _percentiles)}
