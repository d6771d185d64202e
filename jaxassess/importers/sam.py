"""The settings of SAM's model, from its configuration or from its defaults.

Fleet 0 is the catch, and the surveys follow in the order of their file. With a configuration every
prior is flat, so that the objective is SAM's.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxassess.errors import year_spans
from jaxassess.importers.draft import Draft, lognormal
from jaxassess.importers.sam_config import Config
from jaxassess.model.fleets.settings import UNSTRUCTURED
from jaxassess.model.states.settings import AS_RECRUITMENT
from jaxassess.settings.at_age import UNUSED
from jaxassess.tables.table import Floats

_FLAT = {"prior": "flat"}
_RECRUITMENT = {0: "random-walk", 1: "ricker", 2: "beverton-holt", 3: "mean", 61: "hockey-stick"}
_TOTALS = {0: "ssb", 1: "catch", 2: "fishable", 5: "biomass", 6: "numbers", 10: "fbar"}
_FIXED_CORRELATION = 0.99


@dataclass(frozen=True)
class Sampler:
    """A fleet or a survey, as far as its settings depend on its data."""

    name: str
    ages: range | None  # None for a total index
    timing: float = 0.0


class _Keys:
    """A matrix of SAM's keys, fleets by ages. Equal keys share a parameter, and -1 is none."""

    def __init__(self, config: Config, key: str, default: np.ndarray, rows: str = "fleets") -> None:
        self.config, self.key, self.values = config, key, config.matrix(key, default, rows)

    def groups(self, row: int, columns: slice, needed_by: str | None = None) -> list[int | str]:
        own = self.values[row, columns].tolist()
        if needed_by is not None and -1 in own:
            raise self.config.error(self.key, f"{needed_by} has data at an age whose key is -1")
        elsewhere = set(np.delete(self.values, row, axis=0).ravel().tolist())
        local = [key for key in dict.fromkeys(own) if key >= 0 and key not in elsewhere]
        return [
            UNUSED if key < 0 else local.index(key) + 1 if key in local else f"{self.key}_{key}"
            for key in own
        ]


def _grouped(prior: dict[str, Any], groups: list[int | str]) -> dict[str, Any] | None:
    if set(groups) == {UNUSED}:
        return None
    return prior if set(groups) == {1} else {**prior, "groups": groups}


def _last_two_sharing(count: int) -> np.ndarray:
    return np.minimum(np.arange(count), max(count - 2, 0))


class Translation:
    def __init__(self, draft: Draft, config: Config, samplers: list[Sampler]) -> None:
        self.draft, self.config, self.samplers = draft, config, samplers
        self.is_stated, ages, count = config.path is not None, draft.ages, len(samplers)
        for key, age in (("minAge", ages[0]), ("maxAge", ages[-1])):
            if (stated := config.one(key, age)) != age:
                raise config.error(key, f"is {stated}, but the catch has ages {year_spans(ages)}")
        none = np.full((count, len(ages)), -1)
        states, steps, variances, catchability = (none.copy() for _ in range(4))
        states[0], steps[0] = _last_two_sharing(len(ages)), 0
        for fleet in range(count):
            columns = self.columns(fleet)
            variances[fleet, columns] = fleet
            if fleet:
                own = _last_two_sharing(columns.stop - columns.start)
                catchability[fleet, columns] = catchability.max() + 1 + own
        self.states, self.steps = (
            _Keys(config, "keyLogFsta", states),
            _Keys(config, "keyVarF", steps),
        )
        self.variances = _Keys(config, "keyVarObs", variances)
        self.catchability = _Keys(config, "keyLogFpar", catchability)
        self.powers, self.links = (
            _Keys(config, "keyQpow", none),
            _Keys(config, "predVarObsLink", none),
        )
        self.correlations = _Keys(config, "keyCorObs", none[:, 1:])
        self.structures = config.by_fleet("obsCorStruct", count, ["ID", "AR", "US"])
        config.by_fleet("obsLikelihoodFlag", count, ["LN"])
        if (self.states.values[1:] >= 0).any():
            raise config.error(
                "keyLogFsta", "has F for several fleets, but the files hold one catch"
            )
        usual = [int(each.ages is not None and each.ages[-1] == ages[-1]) for each in samplers]
        stated_plus = config.whole("maxAgePlusGroup", [1, count]) or usual
        # A single number is the population's; no survey then has a plus group of its own.
        self.plus_groups = [flag > 0 for flag in stated_plus] + [False] * (count - len(stated_plus))

    def columns(self, fleet: int) -> slice:
        """Those of its ages; a total index has its keys in the first."""
        own, first = self.samplers[fleet].ages, self.draft.ages[0]
        return slice(0, 1) if own is None else slice(own[0] - first, own[-1] - first + 1)

    def _sd_prior(self, median: float) -> dict[str, Any]:
        return _FLAT if self.is_stated else lognormal(median, 1.0)

    def _errors(self, fleet: int, sd_key: str, columns: slice) -> dict[str, Any]:
        name = self.samplers[fleet].name
        steps = slice(columns.start, columns.stop - 1)
        found: dict[str, Any] = {
            sd_key: _grouped(self._sd_prior(0.4), self.variances.groups(fleet, columns, name)),
            "variance_power": _grouped(_FLAT | {"lower": 1.0}, self.links.groups(fleet, columns)),
        }
        if steps.stop > steps.start and self.structures[fleet] == "US":
            found["correlation"] = UNSTRUCTURED
        elif steps.stop > steps.start and self.structures[fleet] == "AR":
            groups = self.correlations.groups(fleet, steps, name)
            found["correlation"] = _grouped(_FLAT | {"lower": 0.0}, groups)
        return found

    @property
    def fished(self) -> np.ndarray:
        return self.states.values[0] >= 0

    def _fishing(self) -> dict[str, Any]:
        states = self.states.values[0]
        first_seen = list(dict.fromkeys(states[self.fished].tolist()))
        flag = self.config.one("corFlag", 2)
        if flag not in (0, 1, 2, 4):
            raise self.config.error("corFlag", f"{flag} cannot be honoured; we have 0, 1, 2 and 4")
        if flag == 2 and first_seen != sorted(first_seen):
            raise self.config.error("keyLogFsta", "with corFlag 2, states must count up with age")
        # A state takes the variance of its first age.
        firsts = [states.tolist().index(key) for key in states]
        self.steps.values = np.where(self.fished, self.steps.values[:1, firsts], -1)
        if (self.steps.values[0, self.fished] < 0).any():
            raise self.config.error("keyVarF", "is -1 at an age that has F")
        prior = _FLAT if self.is_stated else {"prior": "normal", "mean": 0.6, "sd": 0.3}
        correlation = {0: None, 4: _FIXED_CORRELATION}.get(flag, prior)
        return {
            "groups": self.states.groups(0, slice(None)),
            "sd": _grouped(self._sd_prior(0.2), self.steps.groups(0, slice(None))),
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
        keys = _Keys(config, "keyParScaledYA", default, "scaled years")
        factors = (_grouped(_FLAT, keys.groups(row, columns)) for row in range(count))
        return [{"years": y, "factor": f} for y, f in zip(years, factors, strict=True) if f]

    def fleet(self, columns: slice) -> dict[str, Any]:
        """`columns` are the ages of its table."""
        multipliers = self._multipliers(columns) or None
        errors = self._errors(0, "catch_sd", columns)
        return {"fishing": self._fishing(), **errors, "catch_multipliers": multipliers}

    def survey(self, fleet: int) -> dict[str, Any]:
        own, columns = self.samplers[fleet], self.columns(fleet)
        found: dict[str, Any] = {"units": "numbers", "timing": own.timing}
        powers = self.powers.groups(fleet, columns)
        if own.ages is None:
            kind = (self.config.whole("keyBiomassTreat", [len(self.samplers)]) or [0] * 99)[fleet]
            if kind not in _TOTALS:
                cause = f"{kind} for {own.name} cannot be honoured; we have {list(_TOTALS)}"
                raise self.config.error("keyBiomassTreat", cause)
            found = {"units": _TOTALS[kind], "timing": own.timing if kind in (5, 6) else None}
            powers = powers if kind in (0, 2) else [UNUSED]  # SAM has no power on the others
        elif own.ages[-1] < self.draft.ages[-1]:
            found["plus_group"] = self.plus_groups[fleet]
        found["catchability"] = _grouped(_FLAT, self.catchability.groups(fleet, columns, own.name))
        found["catchability_power"] = _grouped(_FLAT, powers)
        return found | self._errors(fleet, "sd", columns)

    def stock(self, numbers: Floats, weights: Floats, mortality: float) -> dict[str, Any]:
        """From the catch's numbers and weights at age."""
        config, ages = self.config, self.draft.ages
        if (
            code := config.one("stockRecruitmentModelCode", 0 if self.is_stated else 2)
        ) not in _RECRUITMENT:
            known = ", ".join(f"{code} ({form})" for code, form in _RECRUITMENT.items())
            raise config.error(
                "stockRecruitmentModelCode", f"{code} cannot be honoured; we have {known}"
            )
        flags = config.whole("logNMeanAssumption", [2]) or [int(not self.is_stated)] * 2
        if max(flags) > 1 or (code == 0 and flags[0]):
            cause = "can be 0 (median) or 1 (mean), and only 0 for recruits that are a random walk"
            raise config.error("logNMeanAssumption", cause)
        keys = config.whole("keyVarLogN", [len(ages)]) or [0, *[1] * (len(ages) - 1)]
        if min(keys) < 0:
            raise config.error("keyVarLogN", "every age needs a key")
        others = list(dict.fromkeys(key for key in keys if key != keys[0]))
        groups: list[int | str] = [
            others.index(key) + 1 if key in others else AS_RECRUITMENT for key in keys[1:]
        ]
        self._lead(code, float(np.nanmean(np.nansum(numbers * weights, axis=1))), mortality)
        return {
            "plus_group": None if self.plus_groups[0] else False,
            "fbar_ages": config.whole("fbarRange", [2]) or self._usual_fbar_ages(numbers, weights),
            "fit": {"estimate_gaps": True} if (self.links.values >= 0).any() else None,
            "recruitment": {
                "form": _RECRUITMENT[code],
                "sd": self._sd_prior(0.6),
                "bias_correction": bool(flags[0]),
            },
            "survival": {
                "sd": _grouped(self._sd_prior(0.15), groups),
                "bias_correction": bool(flags[1]),
            },
        }

    def _lead(self, code: int, catch: float, mortality: float) -> None:
        draft = self.draft
        if not self.is_stated:
            draft.lead(catch, mortality)
        elif code in (1, 2):
            draft.settings["leading"] = {"msy": _FLAT, "fmsy": _FLAT}
            draft.note(
                "The stock-recruit curve is led by MSY and Fmsy, with flat priors. That is SAM's "
                "curve unless its best one could not sustain the unfished stock."
            )
        elif code:
            draft.settings["leading"] = {"r0": _FLAT} | ({"kappa": _FLAT} if code == 61 else {})
        if code == 61:
            draft.note("The hockey stick's corner is rounded, by 1.4% of recruitment at most.")

    def _usual_fbar_ages(self, numbers: Floats, weights: Floats) -> list[int]:
        """Those that hold the middle half of the catch's weight."""
        shares = np.cumsum(np.nansum(numbers * weights, axis=0))
        ends = np.searchsorted(shares, shares[-1] * np.array([0.25, 0.75]))
        ages = [self.draft.ages[int(end)] for end in ends]
        self.draft.note(
            f"fbar_ages is {ages}, the ages that hold the middle half of the catch by weight. Set "
            "it to the stock's agreed range."
        )
        return ages
