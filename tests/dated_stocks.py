"""Each combination as a short assessment that is fitted, advised on and updated."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

import jaxassess as ja
from tests import stocks
from tests.combinations import COMBINATIONS, Span, fleet_count, settings, vector_at

FIRST, LAST, LOOP_YEARS = 2001, 2020, 5
NOISE = 0.2  # so that the mean of a deviation is near its mode


def advice_settings(has):
    ices = {"fmsy": 0.2, "blim": 50.0, "btrigger": 1500.0}
    by_framework = {"forty-ten": {"rule_threshold": 0.8}, "us": {"ofl_sd": 0.7}, "ices": ices}
    found = {"framework": has["framework"], "future_recruitment": has["future recruitment"]}
    found |= {"rho_adjustment": {"ssb": 0.2, "f": -0.1}} if has["rho"] else {}
    return found | by_framework[has["framework"]]


def procedure(has):
    """One that follows the advice."""
    ices = {key: advice_settings(has).get(key) for key in ("fmsy", "blim", "btrigger")}
    rule = {"form": "ices", **ices} if has["framework"] == "ices" else "forty-ten"
    lag = {"data": {"data_lag": 2}, "management": {"management_lag": 1}}.get(has["lag"], {})
    limits = {"most_rise": 0.1, "most_fall": 0.1} if has["limits"] else {}
    return {"rule": rule, "interval": has["interval"], **lag, **limits}


@dataclass
class Dated:
    number: int
    has_settled_weights: bool = False  # in every year that the advice looks at

    @property
    def has(self):
        return COMBINATIONS[self.number]

    @property
    def between(self):
        """The years from the data to the catch that they set, in its closed loop."""
        return len(self.intermediate) if self.has["lag"] == "as advised" else 1

    @property
    def intermediate(self):
        return self.keywords(0)["advice"]["intermediate"] or []

    @property
    def checked_year(self):
        """The first year of the loop whose advice rests on new data."""
        due = range(len(self.intermediate), LOOP_YEARS, self.has["interval"])
        return next(year for year in due if year > self.between)

    @property
    def years_on(self):
        """The years of new data that the advice for that year has."""
        return self.checked_year - self.between

    def keywords(self, years_on):
        """With data for so many more years. Its size and a survey's selectivity are estimated."""
        has = self.has
        given = settings(has, self.number, NOISE, Span(FIRST, LAST, years_on))
        if self.has_settled_weights:
            given["biology"]["weight"][LAST - FIRST - 6 :] = given["biology"]["weight"][0]
        scale = given["leading"][has["leading"]]
        given["leading"][has["leading"]] = {"prior": "lognormal", "median": scale, "sd": 0.5}
        if has["shared selectivity"]:
            a50 = {"prior": "normal", "mean": has["first age"], "sd": 0.5}
            given["surveys"]["autumn"]["selectivity"]["a50"] = a50
        if has["survey ahead"]:  # it is then in hand before the catch of its year is set
            given["surveys"]["autumn"]["timing"] = 0.0
        if has["framework"] == "ices":  # whose default years would move on with the data
            given["advice"].setdefault("biology_years", [LAST - 2, LAST])
        given["advice"] |= advice_settings(has)
        return given

    @cached_property
    def _truth(self):
        """A fit that stands at the true parameters, through the years of new data; and its F."""
        model, random = ja.Model(**self.keywords(self.years_on)), np.random.default_rng(self.number)
        fleets = fleet_count(self.has)
        f = random.uniform(0.1, 0.4, (len(model.years), fleets)) / fleets
        x = vector_at(model, f, random, 0.0)
        for position, name in enumerate(model.parameter_names):
            if name in ("r0", "msy"):
                x[position] = np.log(self.keywords(0)["leading"][name]["median"])
            elif name.endswith(".a50"):
                x[position] = self.has["first age"]
        return stocks.fit_at(model, x), f

    def data(self, has_errors):
        fit, f = self._truth
        found = ja.simulate(fit, 1, f=f, process_error=False, observation_error=has_errors)
        return {name: np.asarray(each) for name, each in found.items() if name != "truth"}

    def model(self, data, years_on, **changes):
        """The files as they would be with these data, cut so many years on."""
        rows = LAST - FIRST + 2 + years_on
        model = ja.Model(**self.keywords(years_on) | changes)
        return ja.model_with(model, {name: each[:rows] for name, each in data.items()})


@cache
def dated(number):
    return Dated(number)
