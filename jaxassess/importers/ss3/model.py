"""An assessment from a Stock Synthesis 3.30 model."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers.draft import Draft, stock_name
from jaxassess.importers.ledger import Ledger, Record
from jaxassess.importers.ss3 import biology, files, observations, recruitment, samples, selectivity
from jaxassess.importers.ss3 import control as control_file
from jaxassess.importers.ss3 import data as data_file
from jaxassess.importers.ss3.control import Control
from jaxassess.importers.ss3.data import Data, ListedFleet
from jaxassess.model.assessment import read_model, settings_of
from jaxassess.model.biology.typical import typical_weight
from jaxassess.model.data.settings import KINDS, PARTS, part_and_kind
from jaxassess.tables.table import Floats, Table

_SAMPLE_KEYS = ("discards", *(start + kind for start in ("", *PARTS) for kind in KINDS))
_OF_LENGTH = ("lengths", "ages_at_length", "size_at_age", "mean_length")
_POPE, _HYBRID = 1, 3


class Observer(NamedTuple):
    """One of their fleets or surveys that has something to give."""

    fleet: ListedFleet
    name: str
    catch: Floats | None
    samples: dict[str, Any]
    abundance: dict[str, Any]  # the settings of its index

    @property
    def selects(self) -> bool:
        """An index of spawners or of recruits sees through no selectivity."""
        seen_through = bool(self.abundance) and self.fleet.rules["index"].units < 30
        return self.catch is not None or bool(self.samples) or seen_through

    @property
    def reference(self) -> dict[str, str]:
        return {"form": "survey" if self.catch is None else "fleet", "name": self.name}


def _observers(
    draft: Draft, control: Control, data: Data, bins: tuple[float, ...] | None
) -> dict[int, Observer]:
    found: dict[int, Observer] = {}
    multipliers = iter(control.other_biology["catch multipliers"])
    for fleet, by_size, by_age in zip(
        data.fleets, control.size_selectivity, control.age_selectivity, strict=True
    ):
        catch = (
            observations.catch_by_year(draft, control, fleet)
            if fleet.options.kind == 1
            else np.zeros(1)
        )
        if (
            fleet.options.peek("multiplier")
            and (line := next(multipliers, None))
            and line.guess > 0
        ):
            catch = catch / line.value * bool(fleet.options.multiplier)
        curves = [by_age, *[by_size] * (bins is not None)]
        discards = catch.any() and any(each.options.peek("discard") in (1, 2, 4) for each in curves)
        own = samples.settings(samples.Sampler(draft, control, data, fleet, bins, bool(discards)))
        index = observations.index_settings(draft, control, fleet, bool(catch.any()))
        if catch.any() or own or index:
            name = draft.free_name(fleet.name, (each.name for each in found.values()))
            found[fleet.number] = Observer(fleet, name, catch if catch.any() else None, own, index)
        else:
            draft.note(
                f"{fleet.name} was dropped: it has no catch, index or samples that can be used."
            )
    return found


def _owner(curves: list[control_file.Selectivity], number: int) -> int:
    """The fleet whose curve this one's is, through any mirrors."""
    for _ in curves:
        options = curves[number - 1].options
        if options.peek("pattern") not in selectivity.MIRRORS or not 1 <= options.peek(
            "special"
        ) <= len(curves):
            break
        options.has_no_effect("pattern")  # beyond this
        number = int(options.special)
    return number


def _curves(
    axis: selectivity.Axis,
    curves: list[control_file.Selectivity],
    observers: dict[int, Observer],
    sexes: int,
) -> dict[int, Any]:
    """Each observer's selectivity by age, or by length. The first to use a curve holds it."""
    users: dict[int, list[int]] = {}
    for number in (number for number, each in observers.items() if each.selects):
        users.setdefault(_owner(curves, number), []).append(number)
        if curves[number - 1].options.peek("pattern") == 5:
            selectivity.mirrors_whole(axis, curves[number - 1])
    found: dict[int, Any] = {}
    for owner, numbers in users.items():
        free = any(observers[number].samples for number in numbers)
        holder = observers[owner if owner in numbers else numbers[0]]
        own = selectivity.curve(axis, curves[owner - 1], free, sexes)
        found |= dict.fromkeys(numbers, holder.reference if isinstance(own, dict) else own)
        found[holder.fleet.number] = own
    return found


def _is_sized(control: Control, observers: dict[int, Observer]) -> bool:
    options = (
        control.size_selectivity[n - 1].options for n, each in observers.items() if each.selects
    )
    return any(each.peek("pattern") or each.peek("discard") for each in options)


def _rows(own: Observer, with_index: bool, with_samples: bool) -> list[Record]:
    kinds = [kind for kind in own.fleet.rows if "catch" not in kind]
    wanted = [kind for kind in kinds if (with_index if kind == "index" else with_samples)]
    return [row for kind in wanted for row in own.fleet.rows[kind]]


def _when(draft: Draft, own: Observer, rows: list[Record]) -> dict[str, Any]:
    timing = observations.timing_of(draft, own.fleet, rows)
    return {"year_round": True} if timing is None else {"timing": timing}


def _surveys(
    draft: Draft, own: Observer, curves: dict[str, Any], weight: Any, discards: bool
) -> list[dict[str, Any]]:
    """It may make two: one for its samples, and one for an index of another kind."""
    index, fishes = own.abundance, own.catch is not None
    is_plain = bool(index) and own.fleet.rules["index"].units in (0, 1)
    weighed = {"weight": weight if index.get("units") == "biomass" or not index else None}
    found = []
    if not fishes and own.selects:
        rows = _rows(own, is_plain, True)
        found.append(
            (index if is_plain else {}) | _when(draft, own, rows) | curves | weighed | own.samples
        )
    if index and (fishes or not is_plain):
        rows, extra = _rows(own, True, False), dict[str, Any]()
        if is_plain:
            extra = _when(draft, own, rows) | weighed | {"landed_only": discards or None}
        for row in rows:
            row.has_no_effect("month")
        follows = is_plain or index["units"] == "f"
        found.append(index | extra | ({"selectivity": own.reference} if follows else {}))
    return found


def _fleets_and_surveys(
    draft: Draft,
    control: Control,
    data: Data,
    observers: dict[int, Observer],
    bins: tuple[float, ...] | None,
    weights: list[Any],
) -> dict[int, dict[str, Any]]:
    """Returns the fleets' settings by their numbers too."""
    measured = data.options.peek("length_bins", ())
    ages, lengths = (
        selectivity.Axis(draft),
        selectivity.Axis(draft, bins, measured[0] if len(measured) else None),
    )
    by_age = _curves(ages, control.age_selectivity, observers, data.sexes)
    by_length = _curves(lengths, control.size_selectivity, observers, data.sexes) if bins else {}
    fleets, surveys, later = dict[int, dict[str, Any]](), dict[str, Any](), []
    for number, own in observers.items():
        sized = by_length.get(number, 1.0)
        curves = {
            "selectivity": by_age.get(number),
            "length_selectivity": None if sized == 1.0 else sized,
        }
        if (
            sized == 1.0
            and bins
            and isinstance(follows := curves["selectivity"], dict)
            and "name" in follows
        ):
            curves["length_selectivity"] = 1.0  # or it would follow by length too
        split: dict[str, Any] = {}
        if own.catch is not None:
            free = any(part_and_kind(key)[0] != "all" for key in own.samples)
            split = (
                selectivity.retention(
                    lengths, control.size_selectivity[number - 1], free, data.sexes
                )
                if bins
                else {}
            )
            split = split or selectivity.retention(
                ages, control.age_selectivity[number - 1], free, data.sexes
            )
            if observations.timing_of(draft, own.fleet, _rows(own, False, True)) is not None:
                draft.note(
                    f"{own.fleet.name}: its samples are of the whole year's catch, not of one "
                    "month's."
                )
            units = {
                "units": "numbers" if own.fleet.options.units == 2 else None,
                "weight": weights[number - 1],
            }
            fleets[number] = {
                "catch": draft.table(own.catch),
                **units,
                **curves,
                **split,
                **own.samples,
            }
        found = _surveys(draft, own, curves, weights[number - 1], bool(split))
        surveys |= {own.name: found[0]} if found else {}
        later += [(own.name, each) for each in found[1:]]
    for name, each in later:
        surveys[draft.free_name(name, surveys)] = each
    draft.settings |= {
        "fleets": {observers[n].name: each for n, each in fleets.items()},
        "surveys": surveys,
    }
    return fleets


def _unused_curves(control: Control, observers: dict[int, Observer]) -> None:
    for curves in (control.size_selectivity, control.age_selectivity):
        used = {_owner(curves, n) for n, each in observers.items() if each.selects}
        used |= {n for n, each in observers.items() if each.selects}
        for given in (given for n, given in enumerate(curves, start=1) if n not in used):
            given.options.has_no_effect()
            for each in (*given.curve, *given.retention, *given.male):
                each.has_no_effect()


def _shares(draft: Draft, fleets: dict[int, dict[str, Any]]) -> None:
    if len(fleets) > 1 and any(fleet["units"] for fleet in fleets.values()):
        stand_in = {"any": {"catch": np.ones(len(draft.years)), "selectivity": 1}}
        given = draft.given() | {"fleets": stand_in, "surveys": {}}
        weight = typical_weight(settings_of(read_model(given, str(draft.source), Path())))
        recent = [
            (f["catch"].values[-5:].sum() or f["catch"].values.mean())
            * (weight if f["units"] else 1)
            for f in fleets.values()
        ]
        for fleet, own in zip(fleets.values(), recent, strict=True):
            fleet["share"] = round(float(own / sum(recent)), 5)
        draft.note("A catch is in numbers, so the fleets' shares of MSY are rough: check them.")


def _advice(draft: Draft, starter: Record, forecast: Record) -> None:
    found: dict[str, Any] = {}
    for name in ("spr", "depletion"):
        if 0 < forecast.peek(name, 0) < 1:
            found[name] = forecast.get(name)
    threshold, limit = forecast.peek("corners", (0, 0))
    if forecast.peek("rule") in (1, 2, 3, 4) and 0 <= limit < threshold < 1:
        forecast.has_no_effect("corners")  # beyond this
        found |= {
            "rule": "catch" if forecast.rule in (1, 3) else "f",
            "rule_limit": float(limit),
            "rule_threshold": float(threshold),
        }
    if starter.peek("summary_age", -1) in draft.ages:
        found["exploitable_age"] = int(starter.summary_age)
    low, high = starter.peek("f_ages", (1, 0))
    if low <= high and low in draft.ages and high in draft.ages:
        draft.settings["fbar_ages"] = starter.f_ages.astype(int).tolist()
    draft.settings["advice"] = found


def _without_unusable_samples(draft: Draft) -> None:
    """One that our checks refuse is dropped with their reason, so that the rest can be imported."""

    def refusal() -> str | None:
        try:
            read_model(draft.given(), "", Path())
        except InputError as error:
            return str(error).lstrip(": ")
        return None

    if refusal() is None:
        return
    observers = [own for part in ("fleets", "surveys") for own in draft.settings[part].values()]
    spare = [(own, key) for own in observers for key in _SAMPLE_KEYS if key in own]
    taken = [(own, key, own.pop(key)) for own, key in spare]
    before = refusal()
    for own, key, given in taken:
        own[key] = given
        if (found := refusal()) not in (None, before) and (
            key in str(found) or given["file"].source in str(found)
        ):
            del own[key]
            draft.note(f"A data set was dropped: {found}.")
        else:
            before = found


def read(path: Path, at_estimates: bool = False) -> Draft:
    ledger = Ledger()
    starter, data_path, control_path = files.parse_starter(ledger, path)
    data = data_file.parse(ledger, data_path)
    last_phase = starter.get("last_phase", math.inf)
    control = control_file.parse(ledger, control_path, data, -1 if at_estimates else last_phase)
    draft = Draft(control_path, stock_name(data_path), data.years, data.ages, ledger)
    estimates: dict[str, Floats] = {}
    try:
        if at_estimates or starter.peek("from_par"):
            source, found = files.parse_estimates(control_path.parent)
            control_file.take_estimates(control, source, found)
            estimates = found
            starter.has_no_effect("from_par")  # beyond this
            draft.note(
                f"Parameters {'are fixed' if at_estimates else 'start'} at their values in "
                f"{source.name}."
            )
    except InputError as error:
        if at_estimates:
            raise
        draft.note(f"The file of estimates was not read: {error}.")
    draft.settings["harvest"] = "mid-year" if control.options.f_method == _POPE else None
    if control.options.f_method not in (_POPE, _HYBRID):
        draft.warn(
            "The catch is taken as known, where the source has each year's F as a parameter."
        )
    bins = biology.population_bins(data) if control.options.peek("growth_model") == 1 else None
    observers = _observers(draft, control, data, bins)
    if all(each.catch is None for each in observers.values()):
        raise InputError(f"{data_path}: no fleet has any catch")
    measured = any(key.endswith(_OF_LENGTH) for each in observers.values() for key in each.samples)
    life, weights = biology.read(
        draft, control, data, bins, measured or _is_sized(control, observers), measured
    )
    draft.settings |= {"sexes": data.sexes if data.sexes > 1 else None, "biology": life}
    fleets = _fleets_and_surveys(
        draft, control, data, observers, bins if "growth" in life else None, weights
    )
    _unused_curves(control, observers)
    own, initial = recruitment.recruitment(draft, control, estimates)
    changes = any(isinstance(each, Table) for each in (life.get("fecundity"), life.get("weight")))
    changes |= any(
        sex["natural mortality"][0].changes for sex in control.by_sex if sex["natural mortality"]
    )
    draft.settings |= {"recruitment": own} | recruitment.leading(draft, control, changes)
    _shares(draft, fleets)
    draft.settings["initial"] = recruitment.initial_fishing(control, data, fleets) | initial
    _advice(draft, starter, files.parse_forecast(ledger, control_path.parent))
    _without_unusable_samples(draft)
    return draft
