"""The settings of SAM's model, from its configuration or from its defaults.

With a configuration every prior is flat, so that the objective is SAM's.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.errors import InputError, year_spans
from jaxassess.importers.draft import Draft, lognormal
from jaxassess.importers.sam import biology, recruitment
from jaxassess.importers.sam.config import Config
from jaxassess.importers.sam.data import Observer, SamData
from jaxassess.importers.sam.errors import Errors, columns_of
from jaxassess.importers.sam.parameters import FLAT, Estimates, Keys
from jaxassess.model.fleets.catch_shares import RECENT_YEARS
from jaxassess.model.states.settings import NEAR_ONE
from jaxassess.tables.table import Floats

_TOTALS = {0: "ssb", 1: "catch", 2: "fishable", 5: "biomass", 6: "numbers", 10: "fbar"}
TIMED_TOTALS = (5, 6)  # the others take no account of a survey's dates
WHOLE_CATCH = 3  # the kind of total index that is the catch's weight, with no q
_FIXED_CORRELATION, _ALL_BUT_ONE = 0.99, 1 - 1e-6


def _last_two_sharing(count: int) -> np.ndarray:
    return np.minimum(np.arange(count), max(count - 2, 0))


class _Translation:
    def __init__(self, draft: Draft, config: Config, estimates: Estimates, data: SamData) -> None:
        self.draft, self.config, self.estimates = draft, config, estimates
        ages, count = draft.ages, len(data.observers)
        for key, age in (("minAge", ages[0]), ("maxAge", ages[-1])):
            if (stated := config.one(key, age)) != age:
                raise config.error(key, f"is {stated}, but the catch has ages {year_spans(ages)}")
        none = np.full((count, len(ages)), -1)
        states, steps, catchability = (none.copy() for _ in range(3))
        for fleet, own in enumerate(data.observers):
            columns = columns_of(draft, own)
            keys = states if own.kind == "catch" else catchability
            if own.kind != "sum":
                keys[fleet, columns] = keys.max() + 1 + _last_two_sharing(len(own.ages or "1"))
            steps[fleet, columns] = fleet if own.kind == "catch" else -1
        self.states = self._keys("keyLogFsta", states, "")
        self.steps = self._keys("keyVarF", steps, "logSdLogFsta")
        self.catchability = self._keys("keyLogFpar", catchability, "logFpar")
        self.powers = self._keys("keyQpow", none, "logQpow")
        self.is_catch = np.array([own.kind == "catch" for own in data.observers])
        if not np.array_equal((self.states.values >= 0).any(axis=1), self.is_catch):
            cause = f"must give F to the {self.is_catch.sum()} fleets with a catch, and no others"
            raise config.error("keyLogFsta", cause)
        self.observers = [self._fished(*each) for each in enumerate(data.observers)]
        self.errors = Errors(draft, config, estimates, self.observers)
        usual = [int(own.ages is not None and own.ages[-1] == ages[-1]) for own in data.observers]
        stated_plus = config.whole("maxAgePlusGroup", [1, count]) or [1, *usual[1:]]
        # A single number is the population's; no survey then has a plus group of its own.
        self.plus_groups = [flag > 0 for flag in stated_plus] + [False] * (count - len(stated_plus))
        self.correlations_used = 0

    def _keys(self, key: str, default: np.ndarray, parameter: str, rows: str = "fleets") -> Keys:
        values = self.config.matrix(key, default, rows)
        return Keys(self.config, key, values, self.estimates, parameter)

    def _fished(self, fleet: int, own: Observer) -> Observer:
        """A catch, without the ages that have no F."""
        if own.kind != "catch" or own.ages is None:
            return own
        draft, of_it = self.draft, f" of {own.name}" * bool(self.is_catch.sum() > 1)
        fished = self.states.values[fleet, columns_of(draft, own)] >= 0
        if not np.any(own.values[:, fished] > 0):
            raise InputError(f"{draft.source}: holds no catch at age{of_it}")
        if np.any(own.values[:, ~fished] > 0):
            ages = year_spans(own.ages[0] + np.flatnonzero(~fished))
            draft.note(
                f"The catch{of_it} at age {ages} was dropped, since keyLogFsta gives it no F."
            )
        if zeros := int(np.sum(own.values[:, fished] == 0)):
            draft.note(
                f"{zeros} zeros in the catch at age{of_it} are taken as missing, as SAM takes them."
            )
        if (unknown := np.isnan(own.values[:-1]).all(axis=1)).any():
            years = year_spans(draft.years[0] + np.flatnonzero(unknown))
            draft.note(
                f"The catch{of_it} of {years} is unknown, so F there follows from the other data."
            )
        kept = slice(int(np.argmax(fished)), len(fished) - int(np.argmax(fished[::-1])))
        weights = None if own.weights is None else own.weights[:, kept]
        values = np.where(fished, own.values, np.nan)[:, kept]
        return replace(own, ages=own.ages[kept], values=values, weights=weights)

    def _table(self, fleet: int) -> Any:
        own = self.observers[fleet]
        return self.draft.table(own.values, own.ages, False, own.listed, **self.errors.sds(fleet))

    def _separable(self, key: str, groups: int) -> dict[str, Any]:
        def scalar(name: str, at: int, natural: Any, setting: str) -> Any:
            return self.estimates.scalar(name, at, natural, f"{key}.fishing.{setting}")

        drifts = range(groups - 1)
        return {
            "sd": scalar("sepFlogSd", 0, np.exp, "sd"),
            "separable": {
                "level_sd": scalar("sepFlogSd", 1, np.exp, "separable.level_sd"),
                "persistence": scalar("sepFlogitRho", 0, np.tanh, "separable.persistence"),
                "level_persistence": scalar(
                    "sepFlogitRho", 1, np.tanh, "separable.level_persistence"
                ),
                "drift": [scalar("sepFalpha", at, float, f"separable.drift.{at}") for at in drifts],
                "level_drift": scalar(
                    "sepFalpha", groups - 1, np.negative, "separable.level_drift"
                ),
            },
        }

    def _fishing(self, fleet: int, key: str) -> dict[str, Any]:
        config, states, count = self.config, self.states.values[fleet], int(self.is_catch.sum())
        first_seen = list(dict.fromkeys(states[states >= 0].tolist()))
        flags = config.whole("corFlag", [count, len(self.observers)]) or [2] * count
        if (flag := flags[fleet]) not in range(5) or (flag == 3 and count > 1):
            cause = f"{flag} cannot be honoured; we have 0, 1, 2 and 4, and 3 for a single fleet"
            raise config.error("corFlag", cause)
        if flag in (2, 3) and np.any(np.diff(first_seen) != 1):
            raise config.error("keyLogFsta", f"with corFlag {flag}, states must count up with age")
        groups = self.states.groups(fleet, slice(None))
        if any(isinstance(group, str) for group in groups):
            raise config.error("keyLogFsta", "two fleets cannot share a state of F")
        if flag == 3:
            return {"groups": groups, **self._separable(key, len(first_seen))}
        # A state takes the variance of its first age.
        firsts = [states.tolist().index(state) for state in states]
        self.steps.values[fleet] = np.where(states >= 0, self.steps.values[fleet, firsts], -1)
        if (self.steps.values[fleet, states >= 0] < 0).any():
            raise config.error("keyVarF", "is -1 at an age that has F")
        correlation: Any = _FIXED_CORRELATION if flag == 4 else None
        if flag in (1, 2) and len(first_seen) > 1:
            prior = FLAT if config.is_stated else {"prior": "normal", "mean": 0.6, "sd": 0.3}
            place, at = f"{key}.fishing.correlation", self.correlations_used
            correlation = self.estimates.scalar("itrans_rho", at, np.tanh, place, prior)
            if isinstance(correlation, dict) and abs(correlation.get("start", 0)) > NEAR_ONE:
                correlation = float(np.clip(correlation["start"], -_ALL_BUT_ONE, _ALL_BUT_ONE))
                self.draft.note(f"{place} ran off to its limit in the source, and is fixed there.")
            self.correlations_used += 1
        sd = self.steps.setting(fleet, slice(None), FLAT if config.is_stated else lognormal(0.2, 1))
        return {
            "groups": groups,
            "sd": sd,
            "correlation": correlation if len(first_seen) > 1 else None,
            "structure": "ar1" if flag == 2 else "equal",
        }

    def _multipliers(self, columns: slice) -> list[dict[str, Any]]:
        config, count = self.config, self.config.one("noScaledYears", 0)
        if count <= 0:
            return []
        if (years := config.whole("keyScaledYears", [count])) is None:
            raise config.error("keyScaledYears", f"expected {count} years, as noScaledYears says")
        for year in set(years) - set(self.draft.years):
            raise config.error("keyScaledYears", f"{year} is not a year of the catch")
        default = np.full((count, len(self.draft.ages)), -1)
        keys = self._keys("keyParScaledYA", default, "logScale", "scaled years")
        if self.is_catch.sum() > 1:  # so that the fleets share every key
            keys.values = np.vstack([keys.values] * 2)
        factors = (keys.setting(row, columns) for row in range(count))
        return [{"years": y, "factor": f} for y, f in zip(years, factors, strict=True) if f]

    def fleet(self, fleet: int, key: str) -> dict[str, Any]:
        own, row = self.observers[fleet], (fleet, int(self.is_catch.sum()))
        assert own.catch_weights is not None
        given = self.draft, self.config, self.estimates
        return {
            "catch": self._table(fleet),
            "weight": biology.schedule(
                *given, "catch_weight", own.catch_weights, f"{key}.weight", row
            ),
            "fishing": self._fishing(fleet, key),
            **self.errors.settings(fleet),
            "catch_multipliers": self._multipliers(columns_of(self.draft, own)) or None,
            **own.discarding,
        }

    def kind_of_total(self, fleet: int) -> int | None:
        if self.observers[fleet].ages is not None:
            return None
        kinds = self.config.whole("keyBiomassTreat", [len(self.observers)])
        if (kind := kinds[fleet] if kinds else 0) not in (known := sorted([*_TOTALS, WHOLE_CATCH])):
            cause = f"{kind} for {self.observers[fleet].name} cannot be honoured; we have {known}"
            raise self.config.error("keyBiomassTreat", cause)
        return kind

    def survey(self, fleet: int) -> dict[str, Any]:
        own, columns = self.observers[fleet], columns_of(self.draft, self.observers[fleet])
        found: dict[str, Any] = {"index": self._table(fleet), "units": "numbers"}
        found["timing"], power = own.timing, self.powers.setting(fleet, columns)
        if (kind := self.kind_of_total(fleet)) is not None:
            found |= {
                "units": _TOTALS[kind],
                "timing": own.timing if kind in TIMED_TOTALS else None,
            }
            power = power if kind in (0, 2) else None  # SAM has no power on the others
        elif own.ages and own.ages[-1] < self.draft.ages[-1]:
            found["plus_group"] = self.plus_groups[fleet]
        if (self.catchability.values[fleet, columns] < 0).all() and kind in (None, 0):
            found["catchability"] = 1.0
        else:
            found["catchability"] = self.catchability.setting(fleet, columns, needed_by=own.name)
        return found | {"catchability_power": power} | self.errors.settings(fleet)

    def summed(self, fleet: int, names: list[str]) -> dict[str, Any]:
        own = self.observers[fleet]
        if own.kind == "sum" and (own.weights is not None or own.correlations):
            self.draft.warn(f"The weights and correlations of {own.name}, a sum, were dropped.")
        table = self.draft.table(own.values, own.ages, listed=own.listed)
        return {"data": table, "fleets": [names[at] for at in own.summed] or None}

    def catch_by_weight(self) -> Floats:
        """[year, fleet, age]"""
        draft, found = self.draft, []
        for own in (each for each in self.observers if each.catch_weights is not None):
            weights, numbers = (
                np.array(own.catch_weights),
                np.zeros((len(draft.years), len(draft.ages))),
            )
            weights = np.where(np.isnan(weights), np.nanmean(weights, axis=0), weights)
            numbers[:, columns_of(draft, own)] = np.nan_to_num(own.values[:-1])
            found.append(numbers * weights[np.minimum(np.arange(len(numbers)), len(weights) - 1)])
        return np.stack(found, axis=1)

    def fbar_ages(self, caught: Floats) -> list[int]:
        """By default, those that hold the middle half of the catch's weight."""
        if stated := self.config.whole("fbarRange", [2]):
            return stated
        shares = np.cumsum(caught.sum(axis=(0, 1)))
        ends = np.searchsorted(shares, shares[-1] * np.array([0.25, 0.75]))
        ages = [self.draft.ages[int(end)] for end in ends]
        self.draft.note(
            f"fbar_ages is {ages}, the ages that hold the middle half of the catch by weight. Set "
            "it to the stock's agreed range."
        )
        return ages


def _give_shares(draft: Draft, fleets: dict[str, dict[str, Any]], caught: Floats) -> None:
    """`caught` is [year, fleet], by weight."""
    recent = caught[caught.any(axis=1)][-RECENT_YEARS:].sum(axis=0)
    for fleet, share in zip(fleets.values(), recent / recent.sum(), strict=True):
        fleet["share"] = float(f"{share:.6g}")
    draft.note("Each fleet's `share` of future catch is that of its last five years, by weight.")


def translate(draft: Draft, config: Config, estimates: Estimates, data: SamData) -> None:
    model = _Translation(draft, config, estimates, data)
    fleets, surveys, sums = (dict[str, dict[str, Any]]() for _ in range(3))
    for fleet, own in enumerate(model.observers):
        if own.kind == "catch":
            name = draft.free_name(own.name, fleets) if len(data.catches) > 1 else "fishery"
            fleets[name] = model.fleet(fleet, f"fleets.{name}")
        elif own.years_seen < (1 if config.is_stated else 2):
            draft.note(
                f"Survey {own.name} was dropped: it has fewer than two years that can be used."
            )
        elif own.kind == "sum" or model.kind_of_total(fleet) == WHOLE_CATCH:
            sums[draft.free_name(own.name, sums)] = model.summed(fleet, [*fleets])
        else:
            surveys[draft.free_name(own.name, surveys)] = model.survey(fleet)
    if not surveys:
        draft.note("No survey was found, so recent stock sizes will be poorly known.")
    if draft.ages[0] == 0 and np.any(data.biology["maturity"][:, 0] > 0):
        draft.warn("Fish of age 0 do not spawn here, though the maturity file says that some do.")
    caught = model.catch_by_weight()
    if len(fleets) > 1:
        _give_shares(draft, fleets, caught.sum(axis=2))
    typical = (
        float(caught.sum() / len(caught)),
        float(np.nanmedian(data.biology["natural_mortality"])),
    )
    draft.settings |= recruitment.settings(draft, config, estimates, *typical)
    draft.settings |= {
        "plus_group": None if model.plus_groups[0] else False,
        "fbar_ages": model.fbar_ages(caught),
        "fit": {"estimate_gaps": True} if model.errors.has_links or sums else None,
        "biology": {
            key: biology.schedule(draft, config, estimates, key, values, key)
            for key, values in data.biology.items()
            if values.any() or "before" not in key
        },
        "fleets": fleets,
        "surveys": surveys,
        "summed_catches": sums,
    }
