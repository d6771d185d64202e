"""Mortality, growth, weight and spawning from a Stock Synthesis model."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.draft import Draft
from jaxassess.importers.ss3 import files
from jaxassess.importers.ss3.control import Control
from jaxassess.importers.ss3.data import Data
from jaxassess.importers.ss3.parameter import FROM_LOG, Parameter, Scale
from jaxassess.model.growth.settings import length_bins, upper_edges
from jaxassess.tables.table import Floats

LEAST = 1e-9  # of what must be positive
_GROWTH_OPTIONS = (
    "growth_model",
    "growth_ages",
    "plus_decay",
    "multiplied_ages",
    "sd_added",
    "spread",
)
_SPAWNING_OPTIONS = ("maturity_option", "maturity_values", "first_mature_age", "fecundity_option")
_FECUNDITY, _STOCK = -2, 0  # as fleets, in the file of weights
_LINF_AGE = 999


def population_bins(data: Data) -> tuple[float, ...] | None:
    """Their lower edges; None if they make no sense."""
    options = data.options
    bins: Any = options.get("population_bins", options.peek("length_bins", np.zeros(0))).tolist()
    if (even := options.get("even_bins")) is not None:
        bins = dict(zip(("width", "first", "last"), even.tolist(), strict=True))
    try:
        return length_bins(bins)
    except ValueError:
        return None


def midpoints(bins: tuple[float, ...]) -> Floats:
    return (np.array(bins) + upper_edges(bins)) / 2


def by_sex(values: list[Any]) -> Any:
    return values[0] if values[0] == values[-1] else {"female": values[0], "male": values[1]}


def _males(male: Parameter, offsets: int, free: bool, least: float = LEAST) -> Any:
    """None if it is the females'."""
    if male.is_idle_at(0.0):
        return None
    return (
        male.setting(free=free, least=least)
        if offsets == 1
        else {"times": male.setting(FROM_LOG, free)}
    )


def _start(setting: Any) -> float:
    return setting["start"] if isinstance(setting, dict) else setting


def _after(draft: Draft, before: Any, own: Parameter, free: bool) -> Any:
    """Under offset option 3, one that is a log offset from the one before it."""
    if isinstance(before, dict):
        draft.note(
            f"{own.line.label.capitalize()} does not follow the one before as that is estimated."
        )
    return own.setting(Scale(_start(before), log=True), free)


def _mortality_line(draft: Draft, control: Control, female: list[Any] | None) -> list[Any]:
    """At the breakpoints: the females', or given those, the males'."""
    lines, offsets = (
        control.by_sex[female is not None]["natural mortality"],
        control.options.offsets,
    )
    found: list[Any] = []
    for position, line in enumerate(lines):
        if offsets == 3 and position:
            found.append(_after(draft, found[-1], line, True))
        elif female is not None and (offsets > 1 or line.is_idle_at(0.0)):
            found.append(_after(draft, female[position], line, True))
        elif position and line.is_idle_at(0.0):  # it repeats the one before
            found.append(_after(draft, found[-1], line, True))
        else:
            found.append(line.setting(least=LEAST))
    return found


def _mortality(draft: Draft, control: Control, data: Data) -> dict[str, Any]:
    options = control.options
    kind, given = options.mortality_type, options.mortality_values
    if kind in (3, 4):
        return {"natural_mortality": by_sex(given.reshape(data.sexes, -1).tolist())}
    if kind == 1 and len(given) > 1 and np.all(np.diff(given) > 0):
        values = [_mortality_line(draft, control, None)]
        values += [_mortality_line(draft, control, values[0])] if data.sexes > 1 else []
        lines = [{"form": "broken-line", "knots": given.tolist(), "values": own} for own in values]
        return {"natural_mortality": by_sex(lines)}
    female, *males = (own["natural mortality"][0] for own in control.by_sex)
    found = female.varying(draft, least=LEAST)
    for male in males:
        own = (
            male.varying(draft, least=LEAST)
            if male.changes and options.offsets == 1 and male.guess
            else _males(male, options.offsets, True)
        )
        found = (
            found
            if own is None or (own == found and isinstance(own, float))
            else {"female": found, "male": own}
        )
    return {"natural_mortality": found, "lorenzen_age": float(given[0]) if kind == 2 else None}


def growth(
    draft: Draft, control: Control, data: Data, bins: tuple[float, ...], free: bool
) -> dict[str, Any]:
    """`free` says whether any data bear on it."""
    options = control.options
    (young, old), decay, pattern = options.growth_ages.tolist(), options.plus_decay, options.spread
    options.has_no_effect("growth_model")  # being von Bertalanffy's
    kind = "sd" if pattern in (2, 3) else "cv"
    if pattern not in (0, 1, 2, 3):
        draft.warn("Lengths at age are normal here, where the source has them lognormal.")
    names = (
        "young_length",
        "linf" if old == _LINF_AGE else "old_length",
        "k",
        f"{kind}_young",
        f"{kind}_old",
    )
    female, *males = (dict(zip(names, own["growth"], strict=True)) for own in control.by_sex)
    found: dict[str, Any] = {"bins": list(bins)}
    if len(set(np.diff(bins).round(9))) == 1:
        found["bins"] = {"first": bins[0], "last": bins[-1], "width": round(bins[1] - bins[0], 9)}
    found["ages"] = [
        young,
        max(old, young + 1) if old != _LINF_AGE else max(data.ages[-1], young + 1),
    ]
    chained, last = options.offsets == 3, names[-1]
    for name, line in female.items():
        follows = name == last and (chained or line.is_idle_at(0.0))
        found[name] = (
            _after(draft, found[names[-2]], line, free)
            if follows
            else line.setting(free=free, least=LEAST)
        )
    for male in males:
        own = {name: _males(line, options.offsets, free) for name, line in male.items()}
        if chained:
            first = _start(found[names[-2]]) * math.exp(min(male[names[-2]].guess, 20))
            own[last] = _after(draft, first, male[last], free)
        found["male"] = {
            name: each
            for name, each in own.items()
            if each is not None and not (isinstance(each, float) and each == found[name])
        } or None
    return found | {
        "spread_by": "length" if pattern in (0, 2) else "age",
        "sd_added": max(options.sd_added, 0.0) or None,
        "plus_group_z": "linear" if decay == -999 else decay if decay > 0 else None,
        "steps": int(np.clip(data.options.steps, 2, 366)),
    }


def _eggs(
    options: Any, lines: list[Parameter], weight: Floats, lengths: Floats
) -> list[float] | None:
    """None if they are the fish's weight. A straight line may fall below zero, and stops there."""
    a, b = (line.value for line in lines)
    with np.errstate(all="ignore"):
        eggs = (
            weight * (a + b * weight),
            a * lengths**b,
            a * weight**b,
            a + b * lengths,
            a + b * weight,
        )
    found = np.clip(np.nan_to_num(eggs[options.fecundity_option - 1]), 0, 1e100)
    return None if np.array_equal(found, weight) else [float(f"{each:.9g}") for each in found]


def _spawning(
    draft: Draft, control: Control, data: Data, bins: tuple[float, ...], share: float
) -> dict[str, Any]:
    options, female = control.options, control.by_sex[0]
    kind, (middle, slope) = options.maturity_option, female["maturity"]
    if kind > 2:
        for line in (middle, slope):
            line.has_no_effect()
    if kind == 4:
        for line in female["fecundity"]:
            line.has_no_effect()
        options.has_no_effect(*_SPAWNING_OPTIONS)
        return {"fecundity": (share * options.maturity_values).tolist()}
    ages, lengths = np.array(data.ages), midpoints(bins)
    mature, at_length = share * (ages >= options.first_mature_age), None
    if kind == 1:
        width = 1 / (abs(slope.value) or LEAST)
        form = {"form": "logistic"} if slope.value < 0 else {"form": "falling-logistic", "floor": 0}
        at_length = form | {"l50": middle.value, "sd": float(f"{width:.12g}")}
    elif kind == 2:
        mature = mature * (0.5 - 0.5 * np.tanh(slope.value * (ages - middle.value) / 2))
    elif kind == 3:
        mature = mature * np.clip(options.maturity_values, 0, 1)
    else:
        at_length = np.clip(options.maturity_values, 0, 1).tolist()
    a, b = (line.value for line in female["weight at length"])
    return {
        "maturity": None if at_length and np.all(mature[1:] == 1) else mature.round(12).tolist(),
        "maturity_at_length": at_length,
        "eggs_at_length": _eggs(options, female["fecundity"], a * lengths**b, lengths),
    }


def from_tables(
    draft: Draft, control: Control, data: Data, folder: Path, share: float
) -> tuple[dict[str, Any], list[Any]]:
    """The stock's weights and fecundity, and each fleet's weights."""
    sexes, fleets = range(1, data.sexes + 1), range(_STOCK, len(data.fleets) + 1)
    needed = [(sex, fleet) for sex in sexes for fleet in fleets] + [(1, _FECUNDITY)]
    tables = files.parse_weights(
        draft.ledger, files.beside(folder, "wtatage.ss"), data.years, data.ages, needed
    )
    stock, *others = (
        by_sex(
            [
                draft.schedule(tables[sex, fleet])
                for sex in (
                    sexes[:1]
                    if np.array_equal(tables[1, fleet], tables[sexes[-1], fleet])
                    else sexes
                )
            ]
        )
        for fleet in fleets
    )
    control.options.has_no_effect(*_SPAWNING_OPTIONS)
    for own in control.by_sex:
        for name in own.keys() - {"natural mortality", "growth"}:
            for line in own[name]:
                line.has_no_effect()
    return {"weight": stock, "fecundity": draft.schedule(share * tables[1, _FECUNDITY])}, others


def read(
    draft: Draft,
    control: Control,
    data: Data,
    bins: tuple[float, ...] | None,
    sized: bool,
    measured: bool,
) -> tuple[dict[str, Any], list[Any]]:
    """And each fleet's own weights, if it has any.

    `bins` are None if growth cannot be represented. `sized` says whether selectivity or the data
    need it, and `measured` whether any lengths were measured.
    """
    options, others = control.options, control.other_biology
    found = _mortality(draft, control, data)
    (line,), share = others["female share"], 1.0
    if data.options.sexes == 2:
        found["female_share"] = None if line.is_idle_at(0.5) else line.setting(least=LEAST)
    elif data.options.sexes == -1:
        share = line.value
    else:
        line.has_no_effect()
    for line in others["cohort growth deviation"]:
        line.is_idle_at(1.0)
    options.has_no_effect("offsets")  # beyond the above
    found["spawning_time"] = round(float(data.options.spawning_month[0] - 1) / 12, 6) or None
    weights: list[Any] = [None] * len(data.fleets)
    if options.empirical:
        tables, weights = from_tables(draft, control, data, draft.source.parent, share)
        found |= tables
    elif bins is None or options.peek("maturity_option") == 5:
        raise InputError(
            f"{draft.source}: growth model {options.growth_model} with maturity option "
            f"{options.maturity_option} and these length bins cannot be represented; run Stock "
            "Synthesis once, and use its wtatage.ss_new as wtatage.ss"
        )
    else:
        pairs = ([line.value for line in own["weight at length"]] for own in control.by_sex)
        found["weight_at_length"] = by_sex([{"form": "power", "a": a, "b": b} for a, b in pairs])
        found |= _spawning(draft, control, data, bins, share)
    needed = sized or not options.empirical or found.get("lorenzen_age") is not None
    if needed and bins is not None:
        found["growth"] = growth(draft, control, data, bins, measured)
    elif found.pop("lorenzen_age", None) is not None:
        draft.warn("Natural mortality is the same at all ages, since growth cannot be represented.")
    if not needed:
        options.has_no_effect(*_GROWTH_OPTIONS)
        for line in (line for own in control.by_sex for line in own["growth"]):
            line.has_no_effect()
    return found, weights
