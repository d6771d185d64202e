"""Samples of ages, lengths and sizes, from their settings and tables."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jaxassess.errors import InputError
from jaxassess.model.data import observed
from jaxassess.model.data.base import DataSet
from jaxassess.model.data.binning import Binning, BinShares, Folding, Ranges
from jaxassess.model.data.build_errors import any_estimated, lumping_of
from jaxassess.model.data.build_pools import timing_fields
from jaxassess.model.data.compositions import Composition, likelihood_named, with_constant
from jaxassess.model.data.measured import Measured
from jaxassess.model.data.observed import Observations, SampleTable
from jaxassess.model.data.rows import Rows, rows_for
from jaxassess.model.data.sample_tables import bin_count, length_ranges, sample_width
from jaxassess.model.data.settings import Ages, Sample, SizeAtAge, part_and_kind
from jaxassess.model.fleets.settings import FleetSettings, SurveySettings
from jaxassess.model.growth.settings import upper_edges
from jaxassess.model.own.build_data import own_likelihood_fields
from jaxassess.model.parameters.table import VARIANCE, ParameterTable
from jaxassess.model.time.axes import Axes
from jaxassess.population.pytree import leaf
from jaxassess.tables.table import Floats

_SEXES = {"female": (1, 0), "male": (0, 1), "unsexed": (1, 1)}
Observer = FleetSettings | SurveySettings


def _rows(axes: Axes, name: str, samples: int, is_pooled: bool = False) -> Rows:
    """The rows that any view of the model needs. A series, or a padded model, keeps them all."""
    cells = axes.sampled[name]
    if axes.padded or is_pooled or cells.shape[1] == 1:
        return Rows(samples=samples)
    return rows_for(cells.reshape(len(cells), samples, -1).max(axis=2))


def _overlap(edges: tuple[float, ...], lower: Floats, upper: Floats) -> Floats:
    """[range, length]: how much of each of the population's bins lies in each range."""
    low, high = np.array(edges), upper_edges(edges)
    inside = np.minimum(high, upper[:, None]) - np.maximum(low, lower[:, None])
    return np.clip(inside / (high - low), 0, 1)


def _ageing_error(axes: Axes, ages: Ages | SizeAtAge, samples: int) -> BinShares | None:
    if (error := ages.ageing_error) is None:
        return None
    stated = error.values / error.values.sum(axis=2, keepdims=True)
    matrices, kinds = np.unique(stated, axis=0, return_inverse=True)
    if error.years is None or len(matrices) == 1:
        return BinShares(matrices=leaf(matrices))
    by_year = kinds.ravel()[np.minimum(np.searchsorted(error.years, axes.years), len(stated) - 1)]
    return BinShares(matrices=leaf(matrices)).with_kinds(leaf(np.repeat(by_year, samples), int))


def _bin_shares(axes: Axes, spec: Ages | SizeAtAge, samples: int) -> BinShares:
    """Lengths are open at both ends unless the settings say not; ages, only if they say so."""
    table, growth = spec.file, axes.settings.biology.growth
    if table.ages is None:
        assert growth is not None
        assert table.lengths is not None
        edges, lower, upper = growth.bins, np.array(table.lengths), upper_edges(table.lengths)
        minus = spec.minus_group or "minus_group" not in spec.model_fields_set
        plus = spec.plus_group is not False
    else:
        edges, lower = tuple(axes.ages.tolist()), np.array(table.ages, float)
        upper, minus = np.append(lower[1:], lower[-1] + 1), spec.minus_group
        plus = table.plus if spec.plus_group is None else spec.plus_group
    lower[0], upper[-1] = -np.inf if minus else lower[0], np.inf if plus else upper[-1]
    bins = _overlap(edges, lower, upper).T
    if (error := _ageing_error(axes, spec, samples)) is None:
        return BinShares(matrices=leaf(bins[None]))
    return replace(error, matrices=error.matrices @ bins)


def _ranges(inside: Floats, years: int) -> Ranges:
    """`inside` is [sample, stratum, sex, length]: how much of each cell a sample holds."""
    flat = inside.reshape(*inside.shape[:2], -1)
    cells = np.argsort(flat == 0, kind="stable")[..., : np.count_nonzero(flat, axis=2).max()]
    parts, copies = np.take_along_axis(flat, cells, axis=2), (years, 1, 1)
    sexes, bins = np.divmod(np.tile(cells, copies), inside.shape[3])
    return Ranges(leaf(sexes, int), leaf(bins, int), leaf(np.tile(parts, copies)))


def _weight_edges(spec: Ages | SizeAtAge) -> Floats:
    lower = np.array(spec.file.lengths)
    edges = np.append(lower, upper_edges(lower)[-1] if spec.plus_group is False else 1e300)
    edges[0] *= "minus_group" in spec.model_fields_set and not spec.minus_group
    return edges


def _binning(axes: Axes, spec: Ages | SizeAtAge, samples: int, kind: str = "") -> Binning:
    table, growth, ranges = spec.file, axes.settings.biology.growth, None
    sexes = np.array([_SEXES[sex][: axes.settings.sexes] for sex in table.sexes or ("unsexed",)])
    sexes = sexes.repeat(len(axes.settings.settling_times), axis=1)
    if growth is not None and table.ages and table.lengths:
        inside = _overlap(growth.bins, *length_ranges(table, growth.bins))
        cells = sexes[:, None, :, None] * inside[:, None]
        ranges = _ranges(cells.reshape(samples, -1, *cells.shape[2:]), axes.rows)
        sexes = np.repeat(sexes, len(inside), axis=0)
    by_sample = sexes.reshape(samples, -1, sexes.shape[1])
    return Binning(
        sexes=leaf(np.tile(by_sample, (axes.rows, 1, 1))),
        ranges=ranges,
        shares=_bin_shares(axes, spec, samples),
        is_misread=spec.misread,
        weight_edges=leaf(_weight_edges(spec)) if kind == "weights" else None,
        in_biomass=getattr(spec, "in_biomass", False),
    )


def _folding(spec: Ages, shares: Floats) -> tuple[Folding | None, Floats]:
    """Also the [sample, bin] `shares` after it, with NaN in the bins that have joined others."""
    if spec.tails is None and not spec.unsexed_bins:
        return None, shares
    shape = (len(shares), -1, bin_count(spec.file))
    listed, bins = ~np.isnan(shares).reshape(shape), np.arange(shape[2])
    unsexed = np.zeros(listed.shape)
    if spec.unsexed_bins:
        unsexed[:, 0] = (bins < spec.unsexed_bins) & listed[:, 0] & listed[:, 1]
        listed[:, 1] &= unsexed[:, 0] == 0
    masks = dict.fromkeys(("below", "first", "above", "last"), leaf(0 * unsexed))
    folding = Folding(unsexed=leaf(unsexed), **masks)
    if spec.tails is not None:
        joined = np.asarray(folding.apply(leaf(np.nan_to_num(shares)))).reshape(shape)
        first = np.sum(np.cumsum(joined, axis=2) <= spec.tails, axis=2, keepdims=True)
        from_top = np.cumsum(joined[..., ::-1], axis=2) <= spec.tails
        last = bins[-1] - np.sum(from_top, axis=2, keepdims=True)
        first = np.minimum(first, bins[-1])
        last = np.maximum(last, first)
        folds = listed & (np.count_nonzero(joined, axis=2, keepdims=True) > 1)
        below, above = folds & (bins < first), folds & (bins > last)
        ends = {"first": leaf(folds & (bins == first)), "last": leaf(folds & (bins == last))}
        folding = replace(folding, below=leaf(below), above=leaf(above), **ends)
        listed &= ~below & ~above
    folded = np.asarray(folding.apply(leaf(np.nan_to_num(shares))))
    return folding, np.where(listed.reshape(shares.shape), folded, np.nan)


def _composition(
    axes: Axes,
    table: ParameterTable,
    ages: Ages,
    shares: Floats,
    sizes: Floats,
    whole: Floats,
    fields: dict[str, Any],
) -> Composition:
    """`shares` are [place, bin], and `whole` is the same before any peel."""
    likelihood, name, rows = ages.likelihood, fields["name"], fields["rows"]
    kind = likelihood_named(likelihood if isinstance(likelihood, str) else "own")
    shares, sizes = rows.picked(shares), rows.picked(sizes)
    prepared = kind.prepare(ages, shares, sizes, whole)
    used = bool(prepared.mask.any()) and ages.likelihood_weight > 0
    parameter, conditional = None, None
    for setting, value in ages.scalars.items():
        parameter = table.scalar(f"{name}.{setting}", value, 1.0, VARIANCE, used)
    if parameter is None and kind.conditional_setting is not None:
        conditional = f"{name}.{kind.conditional_setting}"
        if axes.settings.integrates_out and ages.likelihood_weight > 0:
            parameter = table.in_place_of_conditional(conditional, used)
    if not isinstance(likelihood, str):
        fields = fields | own_likelihood_fields(table, name, ages, likelihood, whole, used)
    spreads = (*ages.scalars.values(), *ages.parameters.values())
    return kind(
        **fields,
        observed=leaf(prepared.observed),
        mask=leaf(prepared.mask),
        weight=leaf(ages.likelihood_weight),
        spread_is_estimated=conditional is not None or any_estimated(*spreads),
        conditional_names=((conditional,),) if conditional else (),
        sample_size=leaf(sizes[:, None]),
        constant=leaf(prepared.constant * np.ones(len(shares))),
        pooling=prepared.pooling,
        parameter=parameter,
    )


def _held(part: Any, rows: Rows) -> Any:
    """A `Binning`, `BinShares` or `Folding` that has every place, cut to these rows."""
    return part if part is None or rows.places is None else part.taken(rows.places)


def _plain_ages(
    axes: Axes, table: ParameterTable, name: str, observer: Observer, ages: Ages, data: Observations
) -> Composition:
    (whole, sizes), rows = data.ages[name], _rows(axes, name, 1)
    if ages.ageing_error is None and not ages.minus_group:
        unselected = observed.unselected(axes.settings, observer) > 0
        whole = np.where(np.pad(unselected, [(0, axes.years_added), (0, 0)], "edge"), np.nan, whole)
    shares = axes.observations(whole, by_age=True)
    sizes = axes.padded_beside(sizes, np.fmax.reduce(shares, axis=1))
    fields = {
        "name": name,
        "rows": rows,
        "ages": tuple(range(axes.settings.ages[0], axes.settings.ages[0] + axes.columns)),
        "ageing_error": _held(_ageing_error(axes, ages, 1), rows),
        "lumping": lumping_of(axes, ages.file, ages.plus_group, ages.minus_group),
    }
    return _composition(axes, table, ages, shares, sizes, whole, fields)


def _binned(
    axes: Axes, table: ParameterTable, spec: Ages, data: SampleTable, fields: dict[str, Any]
) -> Composition:
    """A composition by sex, by length, at length or in wide bins."""
    width, name = sample_width(spec), fields["name"]
    rows = _rows(axes, name, data.values.shape[1] // width, bool(spec.pooled))

    def prepared(values: Floats) -> tuple[Folding | None, Floats]:
        folding, shares = _folding(spec, values.reshape(-1, width))
        padded = with_constant(np.nan_to_num(shares), ~np.isnan(shares), spec.add)
        return folding, np.where(np.isnan(shares), np.nan, padded)

    values = axes.observations(data.values)
    (folding, shares), whole = prepared(values), prepared(data.values)[1]
    if not isinstance(spec.likelihood, str):
        sampled = np.isnan(whole[~np.isnan(whole).all(axis=1)])
        if np.any(sampled != sampled[:1]):
            raise InputError(
                f"{name}: a likelihood of your own needs the same bins in every sample"
            )
    sizes = axes.padded_beside(data.certainty, values).reshape(-1, width).max(axis=1)
    fields = fields | {
        "rows": rows,
        "binning": _held(_binning(axes, spec, rows.samples, fields["kind"]), rows),
        "pools_shares": any(each.of_shares for each in spec.pooled),
        "folding": _held(folding, rows),
        "add": leaf(spec.add) if spec.add else None,
    }
    return _composition(axes, table, spec, shares, sizes, whole, fields)


def _measured(
    axes: Axes, observer: Observer, spec: Sample, data: SampleTable, fields: dict[str, Any]
) -> Measured:
    rows, is_log = (
        _rows(axes, fields["name"], 1, bool(spec.pooled)),
        getattr(spec, "errors", None) == "lognormal",
    )
    values = axes.observations(data.values)
    values, certainty = map(rows.picked, (values, axes.padded_beside(data.certainty, values)))
    seen = values > 0 if is_log else ~np.isnan(values)
    freedom, units = getattr(spec, "degrees_of_freedom", None), getattr(spec, "units", None)
    return Measured(
        **fields,
        rows=rows,
        weight=leaf(spec.likelihood_weight),
        observed=leaf(np.log(np.where(seen, values, 1.0)) if is_log else np.nan_to_num(values)),
        mask=leaf(seen),
        spread_is_estimated=False,
        certainty=leaf(np.where(seen, certainty, 1.0)),
        freedom=None if freedom is None else leaf(freedom),
        binning=_held(_binning(axes, spec, 1), rows) if isinstance(spec, SizeAtAge) else None,
        is_log=is_log,
        add=leaf(add) if (add := getattr(spec, "add", 0)) else None,
        units=units,
        weighed=(observer.units if units in (None, "fraction") else units) != "numbers",
    )


def build_samples(
    axes: Axes, table: ParameterTable, key: str, observer: Observer, data: Observations
) -> Iterator[DataSet]:
    if (ages := observer.plain_ages) is not None:
        yield _plain_ages(axes, table, f"{key}.ages", observer, ages, data)
    for name, spec in observer.other_samples.items():
        (part, kind), own = part_and_kind(name), data.samples[f"{key}.{name}"]
        fields = {
            "name": f"{key}.{name}",
            "part": "landed" if getattr(observer, "landed_only", False) else part,
            "kind": kind,
            **timing_fields(axes, spec),
            **{axis: getattr(spec.file, axis) for axis in ("sexes", "lengths", "ages")},
        }
        if isinstance(spec, Ages):
            yield _binned(axes, table, spec, own, fields)
        else:
            yield _measured(axes, observer, spec, own, fields)
