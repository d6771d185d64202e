"""Weight and spawning from a Stock Synthesis model, with the rest of its biology."""

from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.ledger import Source
from jaxassess.importers.ss3 import files, growth, results
from jaxassess.importers.ss3.mortality import by_sex, mortality
from jaxassess.importers.ss3.parameter import Setting
from jaxassess.importers.ss3.scale import SAME, rounded
from jaxassess.importers.ss3.timing import season_of
from jaxassess.importers.ss3.translation import LEAST, Translation

_SPAWNING_OPTIONS = ("maturity_option", "maturity_values", "first_mature_age", "fecundity_option")
_FECUNDITY, _STOCK = -2, 0  # as fleets, in the file of weights
_LATE_SPAWNING = 22  # the last version with that fault
Weights = dict[tuple[int, int], Any]  # by fleet and season, where they are given by age


def _power(setting: Setting, lines: list[Any]) -> dict[str, Any]:
    return {
        "form": "power",
        "a": setting.on(SAME, 1e-300).varying(lines[0]),
        "b": setting.varying(lines[1]),
    }


def _eggs(own: Translation, setting: Setting) -> Any:
    """None if they are the fish's weight. A straight line may fall below zero, and stops there."""
    female, option = own.control.by_sex[0], own.control.options.fecundity_option
    lines, weighing = female["fecundity"], female["weight at length"]
    if option == 2:
        return _power(setting, lines)
    assert own.bins is not None
    (a, b), lengths = (line.value for line in lines), growth.midpoints(own.bins)
    with np.errstate(all="ignore"):
        weight = weighing[0].guess * lengths ** weighing[1].guess
        eggs = {
            1: weight * (a + b * weight),
            3: a * weight**b,
            4: a + b * lengths,
            5: a + b * weight,
        }
    if np.array_equal(found := np.clip(np.nan_to_num(eggs[option]), 0, 1e100), weight):
        return None
    if option != 4 and not all(line.is_constant for line in weighing):
        own.draft.warn("Fecundity does not follow the weight at length as that changes.")
    return [float(f"{each:.9g}") for each in found]


def _logistic_maturity(own: Translation, setting: Setting, half: str) -> dict[str, Any]:
    middle, slope = own.control.by_sex[0]["maturity"]
    form = {"form": "logistic"} if slope.value < 0 else {"form": "falling-logistic", "floor": 0}
    return form | {half: setting.varying(middle), "sd": rounded(1 / (abs(slope.value) or LEAST))}


def _spawning(own: Translation, setting: Setting, share: float) -> dict[str, Any]:
    options, female, ages = own.control.options, own.control.by_sex[0], np.array(own.data.ages)
    kind, (middle, slope) = options.maturity_option, female["maturity"]
    for line in female["maturity"] * (kind > 2) + female["fecundity"] * (kind == 4):
        line.has_no_effect()
    if kind == 4:
        options.has_no_effect(*_SPAWNING_OPTIONS)
        return {"fecundity": (share * options.maturity_values).tolist()}
    mature, at_length = share * (ages >= int(options.first_mature_age)), None
    if kind == 1:
        at_length = _logistic_maturity(own, setting, "l50")
    elif kind == 2 and np.all(mature[1:] == 1) and not middle.is_constant:
        return {
            "maturity": _logistic_maturity(own, setting, "a50"),
            "eggs_at_length": _eggs(own, setting),
        }
    elif kind == 2:
        mature = mature * (0.5 - 0.5 * np.tanh(slope.value * (ages - middle.value) / 2))
    elif kind == 3:
        mature = mature * np.clip(options.maturity_values, 0, 1)
    else:
        at_length = np.clip(options.maturity_values, 0, 1).tolist()
    return {
        "maturity": None if at_length and np.all(mature[1:] == 1) else mature.round(12).tolist(),
        "maturity_at_length": at_length,
        "eggs_at_length": _eggs(own, setting),
    }


def _from_tables(own: Translation, share: float) -> tuple[dict[str, Any], Weights]:
    draft, data, control = own.draft, own.data, own.control
    sexes, seasons = range(1, data.sexes + 1), range(1, len(data.seasons) + 1)
    spawning = (1, _FECUNDITY, 1 + season_of(data, data.options.spawning_month[0]))
    users = [(_STOCK, 1), *((fleet.number, season) for fleet in data.fleets for season in seasons)]
    needed = [spawning, *((sex, *user) for sex in sexes for user in users)]
    path = files.beside(draft.source.parent, "wtatage.ss")
    tables = files.parse_weights(Source(draft.ledger, path), data.years, data.ages, needed)
    weights = {}
    for fleet, season in users:
        both = [tables[sex, fleet, season] for sex in sexes]
        weights[fleet, season - 1] = by_sex(
            [*map(draft.schedule, both[: 2 - np.array_equal(both[0], both[-1])])]
        )
    control.options.has_no_effect(*_SPAWNING_OPTIONS)
    for sex in control.by_sex:
        for line in (
            line for name in sex.keys() - {"natural mortality", "growth"} for line in sex[name]
        ):
            line.has_no_effect()
    stock = {
        "weight": weights.pop((_STOCK, 0)),
        "fecundity": draft.schedule(share * tables[spawning]),
    }
    return stock, weights


def _female_share(own: Translation) -> tuple[Any, float]:
    """Its setting; and the share of SSB that counts, in a model of one sex."""
    (line,), sexes = own.control.other_biology["female share"], own.data.options.sexes
    if sexes == 2:
        return None if line.is_idle_at(0.5) else Setting(own, least=LEAST).varying(line), 1.0
    if sexes == -1:
        return None, line.value
    line.has_no_effect()
    return None, 1.0


def _before_spawning(own: Translation) -> dict[str, float]:
    """Older versions take the share of the season that has passed for a share of the year."""
    month, data = own.data.options.spawning_month[0], own.data
    if month > 1 and own.has_forecast:
        # With their results at hand, the report shows the difference.
        say = own.draft.warn if results.read(own.draft.source.parent) is None else own.draft.note
        say(
            "Fish spawn within the year, so the SSB of the year after the data depends on its F."
            " That is the last year's here, and the forecast's in the source."
        )
    season = season_of(data, month)
    passed = ((month - 1) / 12 - data.season_starts[season]) / data.seasons[season]
    if own.version > _LATE_SPAWNING or len(data.seasons) == 1 or passed < 1e-6:
        return {}
    own.draft.note(
        f"Spawners die for longer than the month implies, as in version 3.30.{own.version}."
    )
    return dict.fromkeys(
        ("natural_before_spawning", "fishing_before_spawning"),
        rounded(passed / data.seasons[season]),
    )


def read(own: Translation, is_sized: bool, is_measured: bool) -> tuple[dict[str, Any], Weights]:
    """`is_sized` says whether selectivity or the data need growth, and `is_measured` the data."""
    control, options, draft = own.control, own.control.options, own.draft
    found, setting, weights = mortality(own), Setting(own, has_data=is_measured), Weights()
    found["female_share"], share = _female_share(own)
    options.has_no_effect("offsets")  # beyond its use below
    found["spawning_time"] = round(float(own.data.options.spawning_month[0] - 1) / 12, 9) or None
    found |= _before_spawning(own)
    if options.empirical:
        tables, weights = _from_tables(own, share)
        found |= tables
    elif own.bins is None or options.peek("maturity_option") == 5:
        raise InputError(
            f"{draft.source}: growth model {options.growth_model} with maturity option "
            f"{options.maturity_option} and these length bins cannot be represented; run Stock "
            "Synthesis once, and use its wtatage.ss_new as wtatage.ss"
        )
    else:
        found["weight_at_length"] = by_sex(
            [_power(setting, sex["weight at length"]) for sex in control.by_sex]
        )
        found |= _spawning(own, setting, share)
    is_needed = is_sized or not options.empirical or found.get("lorenzen_age") is not None
    if is_needed and own.bins is not None:
        found["growth"] = growth.growth(own, is_measured)
    elif found.pop("lorenzen_age", None) is not None:
        draft.warn("Natural mortality is the same at all ages, since growth cannot be represented.")
    (cohorts,) = control.other_biology["cohort growth deviation"]
    if not (is_needed and cohorts.short_lines):
        cohorts.has_no_effect()
    if not is_needed:
        options.has_no_effect(*growth.OPTIONS)
        for line in (line for sex in control.by_sex for line in sex["growth"]):
            line.has_no_effect()
    return found, weights
