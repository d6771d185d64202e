"""A state-space assessment from a fit that SAM saved in R."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.importers import r_file
from jaxassess.importers.draft import Draft
from jaxassess.importers.ices_tables import discarding_settings, without_false_zeros
from jaxassess.importers.ledger import Ledger
from jaxassess.importers.r_file import NOTHING, RObject
from jaxassess.importers.sam.biology import is_a_process
from jaxassess.importers.sam.config import Config, unknown_key_warning
from jaxassess.importers.sam.data import Observer, SamData
from jaxassess.importers.sam.parameters import Estimates
from jaxassess.importers.sam.translation import translate
from jaxassess.model.settings import MAX_AGES, MAX_SURVEYS, MAX_YEARS
from jaxassess.tables.table import Floats, Table

_KINDS: dict[float, Any] = {0: "catch", 2: "survey", 3: "survey", 7: "sum"}
_NOT_KINDS = {1: "a fleet with effort", 5: "tags", 6: "an index of a spawning component"}
_BIOLOGY = {
    "natural_mortality": "natMor",
    "weight": "stockMeanWeight",
    "maturity": "propMat",
    "natural_before_spawning": "propM",
}
_PLAIN_NAMES = {"model", "fit", "sam", "run", "baserun", "output", "results"}


def _is_a_fit(each: RObject) -> bool:
    return each["conf"]["keyLogFsta"] is not NOTHING and each["data"]["logobs"] is not NOTHING


def _chosen(path: Path, name: str | None) -> RObject:
    """The fits in a list, such as one of peels, are NAME$1, NAME$2 and so on."""
    objects = r_file.read(path)
    fits = {key: each for key, each in objects.items() if _is_a_fit(each)}
    for key, each in objects.items() if name or not fits else ():
        labels = [
            label or str(n) for n, label in enumerate(each.names or [None] * len(each.items), 1)
        ]
        listed = zip(labels, each.items, strict=False)
        fits |= {f"{key}${label}": item for label, item in listed if _is_a_fit(item)}
    if not fits:
        held = ", ".join(list(objects)[:10]) or "nothing"
        raise InputError(f"{path}: holds no fit that sam.fit returned; it holds {held}")
    if name is None and len(fits) > 1:
        raise InputError(f"{path}: holds several fits; pick one with --object: {', '.join(fits)}")
    if name is not None and name not in fits:
        raise InputError(f"{path}: has no fit called '{name}'; {suggest(name, fits)}")
    return fits[name or next(iter(fits))]


class _SavedFit:
    """R lets a fit's `data` and `conf` be edited later, so TMB's own copy of each comes first."""

    def __init__(self, path: Path, fit: RObject) -> None:
        self.path, self.fit, self.fitted = path, fit, fit["obj"]["env"]["data"]

    def require(self, holds: object, what: str) -> None:
        if not holds:
            raise InputError(f"{self.path}: is damaged, or is no fit of SAM's: {what}")

    def part(self, name: str, section: str = "data") -> RObject:
        own = self.fit[section][name]
        is_usable = self.fitted[name] is not NOTHING and not own.texts_of("levels")
        return self.fitted[name] if is_usable else own

    def array(self, name: str, *shape: int | None) -> Floats:
        """None is any length."""
        found = self.part(name).array
        fits = found.ndim == len(shape) and all(
            n in (None, m) for n, m in zip(shape, found.shape, strict=True)
        )
        self.require(fits and found.size, f"data${name} is missing, or has the wrong shape")
        return found

    def config(self) -> Config:
        entries = {}
        for key, own in self.fit["conf"].named():
            part, levels = self.part(key, "conf"), own.texts_of("levels")
            values = (
                np.atleast_2d(part.array) if part.array.ndim <= 2 else part.array.reshape(1, -1)
            )

            def word(value: float, levels: list[Any] = levels) -> str:
                if not np.isfinite(value):
                    return "NA"
                return str(levels[int(value) - 1]) if 1 <= value <= len(levels) else f"{value:.15g}"

            self.require(values.size <= MAX_SURVEYS * MAX_YEARS, f"conf${key} is too long")
            entries[key] = [[word(value) for value in row] for row in values.tolist() if row]
            entries[key] += [[each or "NA" for each in part.strings]] if part.strings else []
        return Config(self.path, entries, was_fitted=True)

    def estimates(self) -> Estimates:
        def flat(parts: RObject) -> dict[str, Floats]:
            return {name: each.array.ravel(order="F") for name, each in parts.named()}

        values = {
            name: each for name, each in flat(self.fit["pl"]).items() if np.isfinite(each).all()
        }
        return Estimates(values, flat(self.fit["obj"]["env"]["map"]))

    def by_fleet(self, name: str, ages: int, fleets: int) -> Floats:
        """[year, age, fleet]. Older versions have one table."""
        if self.part(name).array.ndim == 2:
            return np.repeat(self.array(name, None, ages)[..., None], fleets, axis=2)
        return self.array(name, None, ages, fleets)

    def timings(self, count: int) -> Floats:
        if self.part("sampleTimesStart") is NOTHING:
            return self.array("sampleTimes", count)
        return (self.array("sampleTimesStart", count) + self.array("sampleTimesEnd", count)) / 2

    def correlations(self, fleet: int, first_year: int, size: int) -> dict[int, Floats]:
        places, matrices, found = self.part("idxCor").array, self.fit["data"]["corList"].items, {}
        own = places[fleet] if places.ndim == 2 and fleet < len(places) else np.zeros(0)
        for row in np.flatnonzero((own >= 0) & (own < len(matrices))).tolist():
            found[first_year + row] = matrices[int(own[row])].array
            self.require(
                found[first_year + row].shape == (size, size), "a matrix of corList does not fit"
            )
        return found


def _observers(saved: _SavedFit, draft: Draft, kinds: Floats, rows: Floats) -> list[Observer]:
    """`rows` is [observation; year, fleet, age, value, weight]."""
    names = [*saved.fit["data"].texts_of("fleetNames"), *[None] * len(kinds)]
    timings, sums, found = saved.timings(len(kinds)), saved.part("sumKey").array, []
    for fleet, kind in enumerate(kinds):
        own = rows[(rows[:, 1] == fleet + 1) & (rows[:, 0] <= draft.years[-1] + (kind in (2, 3)))]
        saved.require(len(own), f"fleet {fleet + 1} has no observations")
        years, ages = own[:, 0].astype(int), own[:, 2].astype(int)
        span = None if kind == 3 else range(ages.min(), ages.max() + 1)
        saved.require(
            span is None or {span[0], span[-1]} <= {*draft.ages},
            "an age is outside minAge to maxAge",
        )
        tables = np.full((2, len(draft.years) + 1, len(span or "1")), np.nan)
        tables[:, years - draft.years[0], 0 if span is None else ages - span[0]] = own[:, 3:].T
        is_summed = kind == 7 and sums.shape == (len(kinds),) * 2
        summed = (
            tuple(np.flatnonzero((sums[fleet] == 1) & (kinds == 0)).tolist()) if is_summed else ()
        )
        listed = range(years.min(), years.max() + 1)
        known = saved.correlations(fleet, draft.years[0], tables.shape[2]) if span else {}
        found.append(
            Observer(
                name=names[fleet] or f"fleet {fleet + 1}",
                kind=_KINDS[kind],
                ages=span,
                values=tables[0],
                listed=listed,
                timing=float(timings[fleet]),
                weights=None if np.isnan(tables[1]).all() else tables[1],
                correlations={year: each for year, each in known.items() if year in listed},
                summed=summed,
            )
        )
    return found


def _whole(draft: Draft, values: Floats, what: str, years: int) -> Floats:
    """With at least so many `years`. A gap takes that age's mean."""
    values = np.pad(values, [(0, max(years - len(values), 0)), (0, 0)], constant_values=np.nan)
    if not (gaps := ~(values >= 0)).any():
        return values
    draft.note(f"Missing {what} took the mean of the other years at that age.")
    known = np.where(gaps, 0.0, values)
    return np.where(gaps, known.sum(axis=0) / np.maximum(np.sum(~gaps, axis=0), 1), values)


def _data(saved: _SavedFit, draft: Draft, config: Config, observers: list[Observer]) -> SamData:
    data, ages, years = SamData(observers, {}), len(draft.ages), len(draft.years)
    fleets = len(data.catches)

    def schedule(role: str, values: Floats) -> Floats:
        values = values[: years + 1]
        return (
            values
            if is_a_process(config, role)
            else _whole(draft, values, role.replace("_", " "), years)
        )

    for role, name in _BIOLOGY.items():
        data.biology[role] = schedule(role, saved.array(name, None, ages))
    before = saved.by_fleet("propF", ages, fleets)
    if np.ptp(np.nan_to_num(before), axis=2).any():
        draft.warn("The fleets' shares of F before spawning differ; all take their mean.")
    data.biology["fishing_before_spawning"] = schedule("F before spawning", before.mean(axis=2))
    weights, fraction, landed, discarded = (
        saved.by_fleet(name, ages, fleets)[:years]
        for name in ("catchMeanWeight", "landFrac", "landMeanWeight", "disMeanWeight")
    )
    saved.require(
        weights.shape == fraction.shape == landed.shape == discarded.shape,
        "the catch's tables differ in size",
    )
    for at, own in enumerate(data.catches):
        filled = _whole(draft, weights[..., at], "catch weight", years)
        filled = without_false_zeros(draft, filled, "catch weights")
        own.catch_weights = weights[..., at] if is_a_process(config, "catch_weight") else filled
        parts = [
            np.pad(each[..., at], [(0, years - len(each)), (0, 0)], constant_values=np.nan)
            for each in (fraction, landed, discarded)
        ]
        if np.nanmax(parts[0], initial=0) > 1.01:
            draft.warn("Landings and discards are not apart, because landFrac is above 1.")
        else:
            own.discarding = discarding_settings(draft, parts[0].clip(0, 1), parts[1:], filled)
    return data


def _extent(saved: _SavedFit, config: Config, kinds: Floats, rows: Floats) -> tuple[range, range]:
    """The years of the catch, which end at most one before those of the surveys; and the ages."""
    ages = range(config.one("minAge", 0), config.one("maxAge", 0) + 1)
    saved.require(ages.start >= 0 and 1 < len(ages) <= MAX_AGES, "minAge and maxAge are unsound")
    places = rows[:, :3]
    is_sound = (
        np.all(np.abs(places) < 1e4) and np.isin(places[:, 1], 1 + np.arange(len(kinds))).all()
    )
    saved.require(is_sound and np.ptp(places[:, 0]) < MAX_YEARS, "data$aux is unsound")
    treated = config.whole("keyBiomassTreat", [len(kinds)]) or [0] * len(kinds)
    is_catch = np.isin(kinds, (0, 7)) | ((kinds == 3) & np.isin(treated, (1, 3)))
    caught = rows[is_catch[rows[:, 1].astype(int) - 1] & (rows[:, 3] > 0), 0]
    saved.require(len(caught), "it has no catch")
    return range(int(rows[:, 0].min()), int(max(caught.max(), rows[:, 0].max() - 1)) + 1), ages


def _name(path: Path) -> str:
    """That of the file, or of the nearest folder above it whose name says more."""
    names = (path.stem, *(each.name for each in path.resolve().parents))
    return next((name for name in names if name and name.lower() not in _PLAIN_NAMES), path.stem)


def read(path: Path, name: str | None = None, verify: bool = True) -> Draft:
    if path.is_dir():
        raise InputError(f"{path}: expected a saved fit; for plain files, use `import ices`")
    saved = _SavedFit(path, _chosen(path, name))
    config, kinds = saved.config(), saved.array("fleetTypes", None)
    saved.require(len(kinds) <= MAX_SURVEYS, "it has too many fleets")
    for fleet in np.flatnonzero(~np.isin(kinds, [*_KINDS])):
        what = _NOT_KINDS.get(kinds[fleet], f"of type {kinds[fleet]:g}")
        raise InputError(f"{path}: fleet {fleet + 1} is {what}, which we do not have")
    saved.require(np.all(np.diff(1 * (kinds == 0)) <= 0), "its catch fleets do not come first")
    doubtful, _ = config.refuse_what_cannot_be_honoured()
    logs = saved.array("logobs", None)
    places, weights = saved.array("aux", len(logs), None), saved.array("weight", len(logs))
    saved.require(places.shape[1] >= 3, "data$aux is unsound")
    rows = np.column_stack([places[:, :3], np.exp(logs.clip(-600, 600)), weights])
    draft = Draft(path, _name(path), *_extent(saved, config, kinds, rows), Ledger())
    data = _data(saved, draft, config, _observers(saved, draft, kinds, rows))
    translate(draft, config, saved.estimates(), data)
    reported, objective = saved.fit["sdrep"]["value"], saved.fit["opt"]["objective"].array
    is_ssb = [each == "logssb" for each in reported.names]
    logs = reported.array[is_ssb] if len(is_ssb) == reported.array.size else np.zeros(0)
    ssb = np.exp(logs[: len(draft.years) + 1].clip(-600, 600))
    if len(ssb) and np.isfinite(ssb).all():
        years = tuple(range(draft.years[0], draft.years[0] + len(ssb)))
        draft.settings["previous"] = {"name": "SAM", "ssb": Table(path.name, ssb[:, None], years)}
    is_checked = False
    if verify and objective.size == 1:
        from jaxassess.importers.sam.verify import add_verdict

        is_checked = add_verdict(draft, objective.item(), ssb)
    elif verify:
        draft.note(f"The import was not checked, since {path.name} holds no estimates.")
    for key in () if is_checked else doubtful:
        draft.warn(unknown_key_warning(config, key))
    return draft
