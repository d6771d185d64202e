"""Compositions of ages, lengths and weights from a Stock Synthesis model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxassess.importers.ledger import Record
from jaxassess.importers.ss3 import ageing
from jaxassess.importers.ss3.data import AGES, LENGTHS, SIZES
from jaxassess.importers.ss3.hosts import Sampler
from jaxassess.importers.ss3.parameter import Setting
from jaxassess.importers.ss3.scale import FROM_LOG
from jaxassess.importers.ss3.timing import Observation
from jaxassess.importers.ss3.translation import Translation
from jaxassess.model.growth.settings import upper_edges
from jaxassess.tables.table import SEXES, Floats, Table

_NO_SIZE = 0.01  # a least sample size that stands for none
_BOTH = 3  # as a sex code
_SIZE_UNITS = {1: 1.0, 2: 0.4536, 3: 1.0, 4: 2.54}  # kg, lb, cm and inches
Range = tuple[float, float] | None  # of lengths
Cell = tuple[int, str, Range]  # a year, a sex and lengths


class _Sample(NamedTuple):
    taken: Observation
    values: dict[str, Floats]  # by sex
    lengths: Range
    ageing: int

    @property
    def is_joint(self) -> bool:
        return len(self.values) > 1


def by_sex(own: Translation, row: Record, name: str = "values") -> dict[str, Floats]:
    halves, code = row.get(name).reshape(own.data.sexes, -1), row.sex
    if own.data.sexes == 1 or code not in (1, 2, _BOTH):
        return {"unsexed": halves[0]}
    return {sex: halves[i] for i, sex in enumerate(SEXES[:2]) if code in (i + 1, _BOTH)}


def _has_ties(cells: dict[Cell, tuple[Floats, Any]], is_joint: bool, tail: float) -> bool:
    totals: dict[Any, float] = {}
    for (year, sex, lengths), (values, _) in cells.items():
        sample = year, is_joint or sex, lengths
        totals[sample] = totals.get(sample, 0.0) + values.sum()
    return any(
        np.any(np.abs(np.cumsum(each) / totals[year, is_joint or sex, lengths] - tail) < 1e-9)
        for (year, sex, lengths), (values, _) in cells.items()
        for each in (values, values[::-1])
    )


def table(
    source: str, cells: dict[Cell, tuple[Floats, Any]], bins: Sequence[Any], by_age: bool
) -> Table:
    """From each cell's values and sample sizes."""
    years = sorted({year for year, _, _ in cells})
    sexes = [sex for sex in SEXES if any(sex == own for _, own, _ in cells)]
    ranges: list[Any] = sorted({own for _, _, own in cells}, key=lambda own: own or ())
    both = np.full((2, len(years), len(sexes), len(ranges), len(bins)), np.nan)
    for (year, sex, lengths), (values, sizes) in cells.items():
        at = (years.index(year), sexes.index(sex), ranges.index(lengths))
        both[0][at], both[1][at] = values, sizes
    values, sizes = both.reshape(2, len(years), -1).round(10)
    starts, ends = (None, None) if ranges == [None] else zip(*ranges, strict=True)
    return Table(
        f"{source}'s samples",
        values,
        tuple(years),
        ages=tuple(bins) if by_age else None,
        plus=True,
        extras={"sample_size": sizes},
        sexes=None if sexes == ["unsexed"] else tuple(sexes),
        lengths=starts if by_age else tuple(bins),
        length_ends=ends,
    )


def age_bins(own: Translation) -> tuple[list[int], dict[str, Any]]:
    """Those within the model's ages, and the settings that say what they hold."""
    every = own.data.options.age_bins
    bins = [age for age in every if age <= own.data.ages[-1]]
    if len(bins) < len(every):
        own.draft.warn(f"The age bins past the oldest age, {own.data.ages[-1]}, joined the last.")
    return bins, {"minus_group": every[0] > 0, "wide_bins": bool(np.any(np.diff(bins) > 1)) or None}


def length_range(own: Translation, row: Record) -> Range | bool:
    """None for all lengths, and False for a range that cannot be placed."""
    (low, high), method, edges = (
        row.lengths,
        own.data.options.length_labels,
        np.array(own.bins or ()),
    )
    measured = own.data.options.peek("length_bins", edges)
    if not len(edges):
        is_whole = low <= (method != 3) and (
            high <= 0 or (method != 3 and high >= max(len(measured), 20))
        )
        return None if is_whole else False
    if (labels := {1: edges, 2: measured}.get(method)) is not None and len(labels):
        low, high = labels[
            np.clip([low, len(labels) if high <= 0 else high], 1, len(labels)).astype(int) - 1
        ]
    first, last = (
        np.searchsorted(edges, [low + 1e-9, high + 1e-9 if high > 0 else np.inf]).clip(1) - 1
    )
    if (first, last) == (0, len(edges) - 1):
        return None
    return (float(edges[first]), float(upper_edges(edges)[last])) if first <= last else False


class _DataSet:
    """Samples that one of our tables can hold."""

    def __init__(self, own: Translation, first: _Sample) -> None:
        self.own, self.first, self.samples = own, first, list[_Sample]()
        self.cells, self.ageing, self.parts = set[Any](), dict[int, int](), dict[int, Any]()

    def _cell(self, each: _Sample) -> tuple[Any, ...]:
        return (each.taken.year, *(() if self.first.is_joint else (*each.values, each.lengths)))

    def takes(self, each: _Sample) -> bool:
        first, year = self.first, each.taken.year
        is_alike = (
            each.lengths == first.lengths
            if first.is_joint
            else bool(each.lengths) == bool(first.lengths)
        )
        is_alike &= (
            each.taken.when.season == first.taken.when.season and each.is_joint <= first.is_joint
        )
        if each.ageing != first.ageing:
            is_alike &= not any(
                ageing.is_estimated(self.own, n) for n in (each.ageing, first.ageing)
            )
        is_alike &= all(
            self.ageing.get(part.year, each.ageing) == each.ageing for part in each.taken.parts
        )
        is_alike &= self.parts.get(year, each.taken.parts) == each.taken.parts
        return is_alike and self._cell(each) not in self.cells

    def add(self, each: _Sample) -> None:
        self.samples.append(each)
        self.cells.add(self._cell(each))
        self.ageing |= {part.year: each.ageing for part in each.taken.parts}
        self.parts[each.taken.year] = each.taken.parts


def _data_sets(own: Translation, samples: list[_Sample]) -> list[_DataSet]:
    found: list[_DataSet] = []
    for each in sorted(samples, key=lambda each: not each.is_joint):
        if (taker := next((one for one in found if one.takes(each)), None)) is None:
            found.append(taker := _DataSet(own, each))
        taker.add(each)
    return found


def _likelihood(own: Translation, rules: Record) -> dict[str, Any]:
    which, lines = int(rules.peek("parameter", 0)), own.control.dirichlet
    if rules.peek("likelihood") != 1 or not 1 <= which <= len(lines):
        return {"likelihood": "multinomial"}
    rules.has_no_effect("likelihood")  # beyond this
    line = lines[which - 1]
    theta = (
        {"same_as": own.names[line]} if line in own.names else Setting(own, FROM_LOG).scalar(line)
    )
    return {"likelihood": "dirichlet-multinomial", "theta": theta}


def _samples(to: Sampler, given: list[Observation], kind: str) -> list[_Sample]:
    own, found = to.own, []
    for each in given:
        row = each.row
        if (lengths := length_range(own, row) if kind == AGES else None) is False:
            row.label = row.label.replace(AGES, "ages at length")
            continue
        values = {sex: np.maximum(counts, 0) for sex, counts in by_sex(own, row).items()}
        is_weightless = not own.adjustment(to.fleet, kind) and to.sample_size(kind, row) <= _NO_SIZE
        if row.size > 0 and not is_weightless and any(counts.any() for counts in values.values()):
            found.append(_Sample(each, values, lengths, int(row.get("ageing", 0))))  # type: ignore[arg-type]
        else:
            own.draft.note(f"{row.label}: samples of no fish, or of size 0, were left out.")
    return found


def _add(
    to: Sampler,
    kind: str,
    part: int,
    given: list[Observation],
    rules: Record,
    bins: Sequence[Any],
    more: dict[str, Any],
) -> None:
    own, method = to.own, int(given[0].row.get("method", 0))
    bins = bins[: max(len(bins) - max(int(rules.get("compressed", 0)), 0), 2)]
    for one in _data_sets(own, _samples(to, given, kind)):
        cells: dict[Cell, tuple[Floats, Any]] = {}
        for taken, values, lengths, _ in one.samples:
            size, total = (
                to.sample_size(kind, taken.row),
                np.sum([*values.values()]),
            )
            for sex, counts in values.items():
                cells[taken.year, sex, lengths] = (
                    np.add.reduceat(counts, np.arange(len(bins))) * size / total,
                    size,
                )
        is_joint, at_length = one.first.is_joint, one.first.lengths is not None
        found = {
            "file": (file := table(to.fleet.name, cells, bins, kind == AGES)),
            **_likelihood(own, rules),
            **more,
        }
        found["add"] = max(rules.add, 0.0) or None
        found["tails"] = rules.tails if 0 <= rules.peek("tails", -1) < 0.5 else None
        if found["tails"] and _has_ties(cells, is_joint, found["tails"]):
            own.draft.warn(
                f"{to.fleet.name}: a tail of a sample holds exactly {found['tails']:g} of it, so "
                "rounding decides whether the source joins it to the next bin."
            )
        found["unsexed_bins"] = (
            min(max(int(rules.get("unsexed", 0)), 0), len(bins)) * is_joint or None
        )
        found["sexes"] = (
            ("together" if is_joint else "apart") if file.sexes and is_joint == at_length else None
        )
        found |= ageing.sample_settings(own, one.ageing) if kind == AGES else {}
        found["likelihood_weight"] = own.stated_weight(kind, to.fleet, method)
        key = (
            "ages" + "_at_length" * at_length
            if kind == AGES
            else "weights"
            if rules.get("scale", 3) < 3
            else "lengths"
        )
        component = {AGES: "Age_comp", LENGTHS: "Length_comp", SIZES: "SizeFreq"}[kind]
        name = to.add(
            key,
            part,
            component,
            [each.taken for each in one.samples],
            found,
            of_shares=kind == SIZES or None,
        )
        own.places |= {
            e.taken.row: own.places[e.taken.row]._replace(lengths=e.lengths) for e in one.samples
        }
        if kind == LENGTHS and not to.fleet.rules.get((LENGTHS, 0), Record()).peek("likelihood"):
            own.as_multinomials.add(name)
        if isinstance(found.get("theta"), dict):
            own.names.setdefault(own.control.dirichlet[int(rules.parameter) - 1], f"{name}.theta")


def _size_bins(own: Translation, method: Record) -> tuple[list[float], dict[str, Any]] | None:
    """Unless its first edge is negative, smaller fish are left out, by the population's bins."""
    bins, edges = np.abs(method.bins) * _SIZE_UNITS.get(method.scale, 0), np.array(own.bins)
    if (by_weight := method.scale < 3) and own.control.options.empirical:
        return None
    if by_weight:
        a, b = (line.guess for line in own.control.by_sex[0]["weight at length"])
        edges = a * edges**b
    if method.bins[0] > 0:
        bins[0] = min(edges[max(int(np.searchsorted(edges, bins[0])) - 1, 0)], bins[0])
    if len(bins) < 2 or np.any(np.diff(bins) <= 0) or (method.units == 1 and not by_weight):
        return None
    if np.any(np.diff(np.searchsorted(edges, bins[1:], "right")) == 0):
        own.draft.warn(
            f"The bins of {method.label} are finer than the population's. Here a bin of length is "
            "shared among all that it spans, where the source shares it between two."
        )
    is_open = method.bins[0] <= 0 or bins[0] <= edges[0]
    weighing = [line for sex in own.control.by_sex for line in sex["weight at length"]]
    is_one_weight = [line.guess for line in weighing[:2]] == [line.guess for line in weighing[-2:]]
    if by_weight and not is_open and not (is_one_weight and all(w.is_constant for w in weighing)):
        own.draft.warn(
            f"{method.label.capitalize()} leaves out fish below one weight. In the source, that "
            "weight moves with the weight at length of each sex and year."
        )
    return bins.round(12).tolist(), {
        "minus_group": None if is_open else False,
        "in_biomass": method.units == 1 or None,
    }


def add_all(to: Sampler) -> None:
    own, fleet = to.own, to.fleet
    for part, given in to.by_part(to.observations(AGES)).items():
        bins, more = age_bins(own)
        if len(bins) > 1:
            _add(to, AGES, part, given, fleet.rules[AGES], bins, more)
    if own.bins is None:
        return
    measured = own.data.options.get("length_bins", np.zeros(0))
    for part, given in to.by_part(to.observations(LENGTHS)).items():
        if (LENGTHS, part) in fleet.rules and len(measured) > 1 and np.all(np.diff(measured) > 0):
            _add(to, LENGTHS, part, given, fleet.rules[LENGTHS, part], measured.tolist(), {})
    for number, method in enumerate(own.data.size_methods, start=1):
        of_it = (each for each in to.observations(SIZES) if each.row.method == number)
        for part, given in to.by_part(of_it).items():
            if found := _size_bins(own, method):
                _add(to, SIZES, part, given, method, *found)
