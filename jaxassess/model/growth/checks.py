"""Checks of sexes, growth, shared selectivity and the stock before its first year."""

import numpy as np

from jaxassess.errors import suggest, year_spans
from jaxassess.model.data.settings import part_and_kind
from jaxassess.model.fleets.settings import (
    DISCARD_KEYS,
    OF_RECRUITMENT,
    FleetSettings,
    SurveySettings,
)
from jaxassess.model.schedules.settings import Follows
from jaxassess.model.settings import Assessment
from jaxassess.model.time.settings import Varying
from jaxassess.settings.base import require, walk, within
from jaxassess.settings.priors import Prior, Tie

AT_LENGTH = ("weight_at_length", "maturity_at_length", "eggs_at_length")
_MOST_CELLS = 100_000
_NOT_WHEN_LAGGED = {"known_f", "catch_add", "degrees_of_freedom", "errors", "offset", "pooled"}
_NOT_WHEN_LAGGED |= {"selected_ages", "largest_f"}


def _not_when_lagged(settings: Assessment) -> dict[str, object]:
    """What the lagged model lacks, and whether each is given."""
    found: dict[str, object] = {
        "sexes": settings.sexes > 1,
        "biology.growth": settings.biology.growth,
        "seasons": len(settings.seasons) > 1,
        "areas": len(settings.areas) > 1,
        "initial.regime": settings.initial.regime is not None,
        "biology.ageing_sd": settings.biology.ageing_sd is not None,
    }
    for name in ("given", "start", "settlements", "added_ssb", "regime"):
        found[f"recruitment.{name}"] = name in settings.recruitment.model_fields_set
    for key, observer in settings.observers():
        found |= {f"{key}.{name}": True for name in observer.model_fields_set & _NOT_WHEN_LAGGED}
        found[f"{key}.catchability"] = isinstance(getattr(observer, "catchability", None), Varying)
        found[f"{key}.units"] = getattr(observer, "units", "") in OF_RECRUITMENT
        found |= {f"{key}.{name}": True for name in observer.other_samples}
        if isinstance(observer, FleetSettings):
            found[f"{key}.discard_mortality"] = observer.discard_mortality is not None
            found[f"{key}.catch_of"] = observer.catch_of == "landings"
    return found


def _followed(settings: Assessment, key: str, name: str) -> None:
    """It must lead to a fleet or a survey that has a schedule of its own."""
    observers, place, seen = dict(settings.observers()), f"{key}.{name}", {key}
    while isinstance(own := getattr(observers[key], name), Follows):
        known = getattr(settings, f"{own.form}s")
        cause = f"there is no {own.form} '{own.name}'; {suggest(own.name, known)}"
        require(own.name in known, place, cause)
        require(own.key not in seen, place, "follows itself, by way of the others")
        seen.add(key := own.key)


def _discards_are_seen(settings: Assessment, key: str, fleet: FleetSettings) -> None:
    for name in (*DISCARD_KEYS, "retention"):
        nodes = (node for _, node in walk(getattr(fleet, name)))
        if fleet.catch_of == "dead" and any(
            isinstance(n, Prior) and not isinstance(n, Tie) for n in nodes
        ):
            users = (
                f
                for n, f in settings.fleets.items()
                if settings.owner_of(f"fleets.{n}", name)[0] == key
            )
            is_seen = any(part_and_kind(each)[0] != "all" for own in users for each in own.samples)
            require(is_seen, key, f"`{name}` cannot be estimated, since no data bear on it")


def _selectivity(settings: Assessment) -> None:
    for name in ("selectivity", "length_selectivity"):
        for key, observer in settings.observers():
            _followed(settings, key, name)
            if name == "length_selectivity" and isinstance(observer.length_selectivity, Follows):
                owner = settings.owner_of(key, name)[1]
                cause = "follows one that has no selectivity by length"
                require(owner.length_selectivity is not None, f"{key}.{name}", cause)
    for key, observer in settings.observers():
        within(observer.selected_ages, settings.age_range, f"{key}.selected_ages")
        is_sound = observer.selected_ages or observer.selected_lengths or not observer.unselected
        require(is_sound, f"{key}.unselected", "needs `selected_ages` or `selected_lengths`")
        has_lengths = settings.biology.growth is not None
        require(
            has_lengths or not observer.selected_lengths,
            f"{key}.selected_lengths",
            "needs [biology.growth]",
        )
        for name in ("retention", "landed_fraction", "discard_mortality"):
            if isinstance(own := getattr(observer, name, None), Follows):
                require(own.form == "fleet", f"{key}.{name}", "can follow only a fleet")
                _followed(settings, key, name)
                owner = settings.owner_of(key, name)[1]
                is_alike = (getattr(owner, "retention", 0) is None) == (
                    getattr(observer, "retention", 0) is None
                )
                require(
                    getattr(owner, name) is not None and is_alike,
                    f"{key}.{name}",
                    "follows one that has none of its kind",
                )
        if not isinstance(observer, SurveySettings):
            _discards_are_seen(settings, key, observer)
            continue
        own = observer.selectivity
        fleet = (
            settings.fleets[own.name] if isinstance(own, Follows) and own.form == "fleet" else None
        )
        needs = 'needs selectivity = { form = "fleet", name = ... }'
        require(fleet or observer.units != "f", f"{key}.units", f'"f" {needs}')
        discards = fleet is not None and fleet.discards_some
        cause = f"{needs}, of a fleet that discards"
        require(discards or not observer.landed_only, f"{key}.landed_only", cause)
        whole = observer.is_of_the_fishery or observer.units in ("depletion", *OF_RECRUITMENT)
        for name in [
            *observer.samples,
            *["length_selectivity"] * bool(observer.length_selectivity),
        ]:
            require(not whole, f"{key}.{name}", f'is not used with units = "{observer.units}"')
        is_sound = settings.recruitment_varies or "deviation" not in observer.units
        require(is_sound, f"{key}.units", "is of recruitment deviations, but `recruitment.sd` is 0")
        cause = '"depletion" needs a stock-recruit curve'
        require(settings.has_curve or observer.units != "depletion", f"{key}.units", cause)


def _start(settings: Assessment) -> None:
    initial, fleets = settings.initial, settings.fleets
    by_fleet = any(fleet.initial_f is not None for fleet in fleets.values())
    require(
        not by_fleet or initial.f == 0, "initial.f", "give it or the fleets' initial_f, not both"
    )
    for name, fleet in fleets.items():
        f = fleet.initial_f if by_fleet else initial.f
        cause = "needs `initial.f`, or the fleet's own `initial_f`, to be estimated or above 0"
        require(
            f not in (None, 0, "first-year") or not fleet.equilibrium_catch,
            f"fleets.{name}.equilibrium_catch",
            cause,
        )
    if initial.oldest is not None:
        sound = initial.sd is not None and initial.oldest in settings.age_range[1:]
        require(sound, "initial.oldest", "must be an age after the first, and needs `initial.sd`")
    if (table := settings.recruitment.given) is not None:
        span = range(settings.years[0] - len(settings.age_range) + 1, settings.years[1] + 1)
        outside = ~np.isin(table.years or (), span)[:, None] & ~np.isnan(table.values)
        table.refuse(outside, f"is outside the year classes of the model, {year_spans(span)}")


def check(settings: Assessment) -> None:
    biology = settings.biology
    if settings.dynamics == "lagged":
        for key, given in _not_when_lagged(settings).items():
            require(not given, key, "cannot be part of the lagged model")
    require(
        settings.sexes == 2 or biology.female_share is None,
        "biology.female_share",
        "needs sexes = 2",
    )
    require(
        biology.growth or biology.lorenzen_age is None,
        "biology.lorenzen_age",
        "needs [biology.growth]",
    )
    is_misread = any(getattr(node, "misread", False) for _, node in walk(settings))
    has_sd = biology.ageing_sd is not None
    require(
        has_sd or not is_misread, "biology.ageing_sd", "is required, since a sample is `misread`"
    )
    require(
        is_misread or not has_sd, "biology.ageing_sd", "is not used: set `misread` on the samples"
    )
    require(has_sd or biology.ageing_bias is None, "biology.ageing_bias", "needs `ageing_sd`")
    if biology.growth is not None:
        cells = (
            settings.sexes
            * len(settings.settling_times)
            * len(settings.age_range)
            * len(biology.growth.bins)
        )
        cause = f"sexes × ages × bins is {cells:,}, past the limit of {_MOST_CELLS:,}"
        require(cells <= _MOST_CELLS, "biology.growth.bins", cause)
    _selectivity(settings)
    _start(settings)
