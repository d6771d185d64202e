"""Indices and their catchability, from a Stock Synthesis model."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.importers.ss3 import priors, recruitment, timing
from jaxassess.importers.ss3.control import Catchability
from jaxassess.importers.ss3.data import INDEX, ListedFleet
from jaxassess.importers.ss3.measurements import yearly
from jaxassess.importers.ss3.parameter import Setting, tied_to, yearly_table
from jaxassess.importers.ss3.scale import SAME, Scale
from jaxassess.importers.ss3.selectivity import ALL_DISCARDED
from jaxassess.importers.ss3.timing import Observation
from jaxassess.importers.ss3.translation import Place, Translation

UNITS = {
    0: "numbers",
    1: "biomass",
    2: "f",
    30: "ssb",
    31: "exp-deviation",
    32: "ssb-exp-deviation",
}
UNITS |= {33: "recruits", 34: "depletion", 36: "deviation"}
_NORMAL, _CORRECTED = -1, 1  # as errors; a larger number is the degrees of freedom of Student's t
_MIRROR, _POWER, _MIRROR_AND_OFFSET, _OFFSET, _OFFSET_AND_POWER = range(2, 7)  # as links
_LEAST_SD = 0.001


def groups(own: Translation, fleet: ListedFleet) -> list[list[Observation]]:
    """The rows of each of our indices."""
    rules, given = fleet.rules[INDEX], timing.observations(own.data, fleet, INDEX)
    curves = (own.control.size_selectivity, own.control.age_selectivity)
    lands_none = any(c[fleet.number - 1].options.peek("discard") == ALL_DISCARDED for c in curves)
    if lands_none and rules.units in (0, 1):
        for each in given:
            each.row.label += ", which is of landings where there are none"
        return []
    if (
        rules.units not in UNITS
        or rules.errors < _NORMAL
        or fleet.number not in own.control.catchability
    ):
        for each in given:
            each.row.label += f", of units {rules.units:g}"
        return []
    given = [each for each in given if rules.errors == _NORMAL or each.row.peek("values") > 0]
    if own.control.catchability[fleet.number].options.floats:  # they then ignore any pooling
        given = [
            each._replace(parts=(timing.Part(int(each.row.year), each.when, 1.0),))
            for each in given
        ]
    if rules.units >= 30:  # one of spawners or recruits is of the latest spawning
        season = timing.season_of(own.data, own.data.options.spawning_month[0])
        lags, when = rules.units in (30, 33, 34), timing.When(season, None)
        given = [
            e._replace(
                when=when,
                parts=tuple(
                    p._replace(when=when, year=p.year - (lags and p.when.season < season))
                    for p in e.parts
                ),
            )
            for e in given
        ]
    return timing.one_a_year(
        each for each in given if min(part.year for part in each.parts) in own.years
    )


def _source(own: Translation, number: int) -> int:
    """The fleet whose q this one's mirrors, or else its own number."""
    options = own.control.catchability[number].options
    mirrors = options.peek("link") in (_MIRROR, _MIRROR_AND_OFFSET) and not options.floats
    return (
        int(options.link_info)
        if mirrors and options.link_info in own.control.catchability
        else number
    )


def _factor(own: Translation, fleet: ListedFleet, when: timing.When) -> float:
    """Our q over theirs. Theirs is for an F a year, or for the sum of the fish through a season."""
    units, length = fleet.rules[INDEX].units, float(own.data.seasons[when.season])
    if not own.is_continuous or units > 2:
        return 1.0
    return 1 / length if units == 2 else length if when.timing is None else 1.0


def _is_shared(own: Translation, fleet: ListedFleet) -> bool:
    others = (number for number in own.control.catchability if number != fleet.number)
    return len(groups(own, fleet)) > 1 or any(_source(own, n) == fleet.number for n in others)


def _floating(
    own: Translation, fleet: ListedFleet, given: Catchability, name: str, scale: Scale
) -> Any:
    q = given.q
    if own.has_all_priors and (prior := priors.prior(own, q, scale)):
        own.draft.settings.setdefault("priors", {})[name] = prior
    for line in (q, *given.link):
        line.has_no_effect()
    if not _is_shared(own, fleet) and (
        own.purpose == "fit" or fleet.rules[INDEX].errors <= _CORRECTED
    ):
        return None
    return (
        scale(q.guess)
        if own.purpose == "fixed"
        else {"value": {"prior": "flat", "start": scale.of_the_logarithm(q.guess)}, "log": True}
    )


def _own_q(own: Translation, fleet: ListedFleet, name: str, factor: float) -> Any:
    """None if it is free, and so can be at its conditional estimate."""
    given, errors = own.control.catchability[fleet.number], fleet.rules[INDEX].errors
    q, scale = given.q, Scale(factor, log=errors != _NORMAL)
    if given.options.floats:
        return _floating(own, fleet, given, name, scale)
    setting = Setting(own, scale, 1e-100, is_unseen=own.stated_weight(INDEX, fleet) == 0)
    is_plain = not (
        q.short_lines or given.link or _is_shared(own, fleet) or priors.has_prior(own, q)
    )
    if is_plain and q.is_estimated and errors == 0 and own.purpose == "fit":
        q.record.has_no_effect("value", "phase", "prior_type")
        own.draft.note(
            "The bounds on a log catchability, {:g} to {:g}, were dropped.".format(*q.bounds)
        )
        return None
    if (
        scale.log
        and q.is_estimated
        and not q.short_lines
        and (_is_shared(own, fleet) or priors.prior(own, q, scale) is None)
    ):
        return {"value": setting.on(scale.of_the_logarithm).scalar(q), "log": True}
    return setting.varying(q)


def _times(setting: Any, factor: float, offset: Any = 0.0) -> Any:
    """A tied or fixed q, times a number and the exponential of an `offset`."""
    if factor == 1 and offset == 0:
        return setting
    if not isinstance(setting, dict):
        setting = {"value": math.log(setting), "log": True}
    if not setting.get("log"):
        return (
            setting.get("value", setting) | {"times": factor} if "same_as" in setting else setting
        )
    shift = math.log(factor) + (0.0 if isinstance(offset, dict) else offset)
    extra = [{"years": [0, "last"], "plus": offset}] if isinstance(offset, dict) else []

    def moved(value: Any) -> Any:
        return value | {"plus": shift or None} if isinstance(value, dict) else value + shift

    blocks = [
        b | {"value": moved(b["value"])} if "value" in b else b for b in setting.get("blocks", ())
    ]
    return setting | {"value": moved(setting["value"]), "blocks": blocks + extra or None}


class Indices:
    """Gives each of our surveys its index. One q may serve several."""

    def __init__(self, own: Translation) -> None:
        self.own = own
        self.first: dict[
            int, tuple[str, dict[str, Any], float]
        ] = {}  # its key, settings and factor

    def _q(self, fleet: ListedFleet, key: str, factor: float) -> Any:
        own, source = self.own, _source(self.own, fleet.number)
        given, offset = own.control.catchability[fleet.number], 0.0
        if fleet.number in self.first:
            source = fleet.number
        elif source in self.first:
            given.options.has_no_effect("link")  # beyond this
            given.q.has_no_effect()
            offset = Setting(own).scalar(given.link[0]) if given.link else 0.0
        else:
            return _own_q(own, fleet, f"{key}.catchability", factor)
        other, settings, other_factor = self.first[source]
        q = settings["catchability"]
        if isinstance(q, dict) and q.get("deviations"):
            own.draft.warn(
                f"{fleet.name}: only the first of the indices that share a q has its deviations."
            )
        return _times(tied_to(f"{other}.catchability", q), factor / other_factor, offset)

    def _links(self, fleet: ListedFleet, factor: float) -> dict[str, Any]:
        given, setting = self.own.control.catchability[fleet.number], Setting(self.own)
        found, link = {}, given.options.peek("link")
        if given.extra_sd is not None and not given.extra_sd.is_idle_at(0.0):
            found["added_sd"] = setting.on(SAME, 0.0).scalar(given.extra_sd)
        if given.options.floats or link in (_POWER, _OFFSET, _OFFSET_AND_POWER):
            given.options.has_no_effect("link")  # beyond this
        if link in (_OFFSET, _OFFSET_AND_POWER) and not given.options.floats:
            found["offset"] = setting.on(Scale(1 / factor)).scalar(given.link[0])
        if link in (_POWER, _OFFSET_AND_POWER) and not given.options.floats:
            found["catchability_power"] = setting.on(Scale(shift=1.0), 1e-6).scalar(given.link[-1])
        return found

    def _with_known_deviations(self, found: dict[str, Any]) -> None:
        """Ours that are `given` have their bias correction in them, where theirs do not."""
        taken, years = (
            recruitment.known_corrections(self.own),
            range(self.own.years[0], self.own.years[-1] + 2),
        )
        if "deviation" not in found["units"] or not taken.any():
            return
        if found["units"] == "deviation":
            found["offset"] = {
                "value": found.get("offset", 0.0),
                "offsets": yearly_table(self.own, years, taken),
            }
            return
        table = found["index"]
        factors = np.exp(-taken[np.array(table.years) - years[0], None])
        sd = table.extras["sd"] * (factors if found["errors"] else 1.0)
        found["index"] = replace(table, values=table.values * factors, extras={"sd": sd})
        self.own.draft.note(
            "An index of known recruitment deviations was given their bias correction."
        )

    def settings(self, fleet: ListedFleet, key: str, group: list[Observation]) -> dict[str, Any]:
        """With no timing or selectivity."""
        own, rules, when = self.own, fleet.rules[INDEX], timing.commonest(group)
        added, given = own.adjustment(fleet, INDEX), own.control.catchability[fleet.number]
        table = yearly(
            own, group, lambda row: row.error + added if row.error + added > 0 else _LEAST_SD
        )
        if rules.errors == _CORRECTED:
            table = replace(table, values=table.values * np.exp(table.extras["sd"] ** 2 / 2))
            own.draft.note(f"{fleet.name}: its index was raised by its bias correction.")
        factor = _factor(own, fleet, when)
        if any(_factor(own, fleet, part.when) != factor for each in group for part in each.parts):
            own.draft.warn(
                f"{fleet.name}: its pooled index takes no account of the lengths of seasons."
            )
        found = {
            "errors": "normal" if rules.errors == _NORMAL else None,
            "index": table,
            "units": UNITS[rules.units],
            "degrees_of_freedom": rules.errors if rules.errors > _CORRECTED else None,
            "pooled": timing.pools(group, when),
            "likelihood_weight": own.stated_weight(INDEX, fleet),
        }
        links = self._links(fleet, factor)
        if fleet.number in self.first:
            other, _, other_factor = self.first[fleet.number]
            links = {name: tied_to(f"{other}.{name}", each) for name, each in links.items()}
            if isinstance(links.get("offset"), dict):
                links["offset"]["times"] = other_factor / factor
        if isinstance(power := links.get("catchability_power", 1.0), dict) and factor != 1:
            own.draft.warn(
                f"{fleet.name}: its q is for the mean stock in a season, and not the sum."
            )
        factor **= 1 + given.link[-1].guess if power != 1 else 1
        found |= links | {"catchability": self._q(fleet, key, factor)}
        if given.options.floats and given.options.bias and rules.errors == 0:
            own.shifted_q.add(f"{key}.index")
        self._with_known_deviations(found)
        self.first.setdefault(fleet.number, (key, found, factor))
        own.components[f"{key}.index"] = "Survey"
        own.places |= {each.row: Place(f"{key}.index", each.year) for each in group}
        return found

    def close(self) -> None:
        for number, given in self.own.control.catchability.items():
            for each in (
                (given.options, given.q, *given.link, given.extra_sd)
                if number not in self.first
                else ()
            ):
                if each is not None:
                    each.has_no_effect()
