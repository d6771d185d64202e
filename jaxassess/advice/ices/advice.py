"""What the ICES framework adds to the advice."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from jaxassess.advice.draws import Draws
from jaxassess.advice.framework import AdvicePlan
from jaxassess.advice.ices import graphs_xml, history
from jaxassess.advice.ices.retro_bias import retro_bias
from jaxassess.advice.ices.scenarios import catch_scenarios
from jaxassess.inference.fit_result import Fit
from jaxassess.inference.posterior import Posterior

_ACCEPTED_RISK = 0.05


class IcesAdvice(NamedTuple):
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    notes: list[str]

    def catch(self, row: int) -> dict[str, float]:
        """The catch of the advice, which is row 0, or of Fmsy, which is row 1."""
        own = self.tables["catch_scenarios"].iloc[row]
        return {"median": own["catch"], "lower": own["catch_lower"], "upper": own["catch_upper"]}


def _warnings(plan: AdvicePlan, advised: pd.Series, year_left: int) -> Iterator[str]:
    assert plan.ices is not None
    yield from plan.ices.warnings
    if advised["ssb"] < plan.ices["blim"] * (1 - 1e-6):
        outcome = "no catch can be advised" if advised["catch"] == 0 else "the catch is cut"
        yield f"The stock is below Blim in {plan.year}, so {outcome}."
    elif "Blim" in advised["basis"]:
        outcome = "no catch can be advised" if advised["catch"] == 0 else "the catch is cut"
        yield f"The usual F would leave SSB below Blim in {year_left}, so {outcome}."
    elif advised["below_blim"] > _ACCEPTED_RISK:
        yield (
            f"With the advised catch, the chance that SSB is below Blim in {year_left} is "
            f"{advised['below_blim']:.0%}."
        )


def ices_advice(
    result: Fit | Posterior, plan: AdvicePlan, draws: Draws, between: pd.DataFrame | None, seed: int
) -> IcesAdvice:
    """`between` is the table of the intermediate years."""
    points, settings = plan.ices, plan.setup.settings
    assert points is not None
    series = history.stock_summary(result)
    if between is not None:  # the last year's spawners may have met the F that is assumed for it
        assumed = between["mode"][between["quantity"] == "ssb"].iloc[0]
        fitted = plan.solution.series["ssb"][-1] * float(plan.policy.numbers_adjustment)
        if abs(assumed - fitted) > 1e-9 * fitted:
            series.loc[series.index[-1], ["ssb", "ssb_lower", "ssb_upper"]] *= assumed / fitted
    last_f = series["fbar"].iloc[-2] * float(plan.policy.f_adjustment)
    status = {
        "fbar_over_fmsy": last_f / points["fmsy"] if points["fmsy"] else float("nan"),
        "ssb_over_btrigger": series["ssb"].iloc[-1]
        * float(plan.policy.numbers_adjustment)
        / points["btrigger"],
    }
    if between is not None:
        middle = between.assign(value=between["median"].fillna(between["mode"]))
        values = middle.set_index(["quantity", "year"])["value"]
        last_f = values["fbar" if settings.fbar_ages else "f"].iloc[-1]
    scenarios, year_left = catch_scenarios(plan, draws, last_f, seed)
    advised = scenarios.iloc[0]
    summary = {name: value for name, (value, _) in points.found.items()} | status
    summary |= {
        "advice": {name: advised[name] for name in ("basis", "catch", "fbar", "ssb", "ssb_after")},
        "fbar_ages": "-".join(map(str, settings.fbar_ages or ())),
        "recruit_age": settings.ages[0],
        "number_units": settings.units.numbers,
        "year_left": year_left,
        "has_lengths": settings.biology.growth is not None,
    }
    if (bias := retro_bias(plan.fit, plan.settings.retro_peels)) is not None:
        summary["retro_bias"] = bias
    tables = {"catch_scenarios": scenarios, "ices_points": points.table(), "stock_summary": series}
    if points.long_run is not None:
        tables["long_run"] = points.long_run
    return IcesAdvice(
        summary,
        tables,
        list(_warnings(plan, advised, year_left)),
        list(graphs_xml.notes(plan.settings, settings.units, series, bias)),
    )
