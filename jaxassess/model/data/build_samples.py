"""The data sets that are by sex, by length or of a part of the catch, from their settings."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxassess.errors import InputError
from jaxassess.model.data import observed
from jaxassess.model.data.base import DataSet
from jaxassess.model.data.binned import Binned, Folding, with_constant
from jaxassess.model.data.build_errors import any_estimated, lumping_of
from jaxassess.model.data.compositions import Composition, likelihood_named
from jaxassess.model.data.measured import Measured
from jaxassess.model.data.observed import Observations, SampleTable
from jaxassess.model.data.sample_tables import bin_count, length_ranges, sample_width
from jaxassess.model.data.sampled import Reading
from jaxassess.model.data.settings import Ages, Sample, SizeAtAge, part_and_kind
from jaxassess.model.fleets.settings import FleetSettings, SurveySettings
from jaxassess.model.growth.settings import upper_edges
from jaxassess.model.own.build_data import own_likelihood_fields
from jaxassess.model.parameters.table import VARIANCE, ParameterTable
from jaxassess.model.time.axes import Axes
from jaxassess.population.pytree import leaf
from jaxassess.tables.table import Floats

_SEXES = {"female": (1, 0), "male": (0, 1), "unsexed": (1, 1)}


def _overlap(edges: tuple[float, ...], lower: Floats, upper: Floats) -> Floats:
    """[range, length]: how much of each of the population's bins lies in each range."""
    low, high = np.array(edges), upper_edges(edges)
    inside = np.minimum(high, upper[:, None]) - np.maximum(low, lower[:, None])
    return np.clip(inside / (high - low), 0, 1)


def _reading(axes: Axes, spec: Ages | SizeAtAge) -> Reading:
    """Lengths are open at both ends unless the settings say not; ages, only if they say so."""
    table, growth = spec.file, axes.settings.biology.growth
    sexes = [_SEXES[sex][: axes.settings.sexes] for sex in table.sexes or ("unsexed",)]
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
    bins, error = _overlap(edges, lower, upper).T[None], ageing_error(axes, spec)
    return Reading(sexes=leaf(sexes), bins=leaf(bins if error is None else error @ bins))


def _folding(spec: Ages, shares: Floats) -> tuple[Folding | None, Floats]:
    """And the shares after it, with NaN in the bins that have joined others."""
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
        folds = listed & (first < last)  # which one bin of fish, or none, does not
        below, above = folds & (bins < first), folds & (bins > last)
        ends = {"first": leaf(folds & (bins == first)), "last": leaf(folds & (bins == last))}
        folding = replace(folding, below=leaf(below), above=leaf(above), **ends)
        listed &= ~below & ~above
    folded = np.asarray(folding.apply(leaf(np.nan_to_num(shares))))
    return folding, np.where(listed.reshape(shares.shape), folded, np.nan)


def _binned(
    axes: Axes, table: ParameterTable, spec: Ages, data: SampleTable, fields: dict[str, Any]
) -> Binned:
    width, name, growth = sample_width(spec), fields["name"], axes.settings.biology.growth

    def by_sample(shares: Floats) -> Floats:
        rows = shares.reshape(-1, width)
        padded = with_constant(np.nan_to_num(rows), ~np.isnan(rows), spec.add)
        return np.where(np.isnan(rows), np.nan, padded)

    folding, shares = _folding(spec, axes.observations(data.values))
    whole = by_sample(_folding(spec, data.values)[1])
    if not isinstance(spec.likelihood, str):
        sampled = np.isnan(whole[~np.isnan(whole).all(axis=1)])
        if np.any(sampled != sampled[:1]):
            raise InputError(
                f"{name}: a likelihood of your own needs the same bins in every sample"
            )
    sizes = axes.padded_beside(data.certainty, shares).reshape(-1, width).max(axis=1)
    own = likelihood_of(axes, table, name, spec, by_sample(shares), sizes, whole)

    def by_year(values: Any) -> Any:
        return values.reshape(axes.rows, -1)

    ranges = None
    if growth is not None and fields["kind"] == "ages_at_length":
        ranges = leaf(_overlap(growth.bins, *length_ranges(spec.file, growth.bins)))
    empty = {key: getattr(own, key)[:0] for key in ("observed", "mask", "sample_size", "constant")}
    return Binned(
        **fields,
        **{key: by_year(getattr(own, key)) for key in empty},
        spread_is_estimated=own.spread_is_estimated,
        conditional_names=own.conditional_names,
        likelihood=replace(own, **empty, pooling=None),
        reading=_reading(axes, spec),
        ranges=ranges,
        folding=folding,
        pooling=jax.tree.map(by_year, own.pooling),
        add=leaf(spec.add) if spec.add else None,
        width=width,
    )


def _measured(
    axes: Axes,
    observer: FleetSettings | SurveySettings,
    spec: Sample,
    data: SampleTable,
    fields: dict[str, Any],
) -> Measured:
    values, is_log = axes.observations(data.values), getattr(spec, "errors", None) == "lognormal"
    seen = values > 0 if is_log else ~np.isnan(values)
    freedom, units = getattr(spec, "degrees_of_freedom", None), getattr(spec, "units", None)
    return Measured(
        **fields,
        observed=leaf(np.log(np.where(seen, values, 1.0)) if is_log else np.nan_to_num(values)),
        mask=leaf(seen),
        spread_is_estimated=False,
        certainty=leaf(np.where(seen, axes.padded_beside(data.certainty, values), 1.0)),
        freedom=None if freedom is None else leaf(freedom),
        reading=_reading(axes, spec) if isinstance(spec, SizeAtAge) else None,
        is_log=is_log,
        units=units,
        weighed=(observer.units if units in (None, "fraction") else units) != "numbers",
    )


def build_samples(
    axes: Axes,
    table: ParameterTable,
    key: str,
    observer: FleetSettings | SurveySettings,
    data: Observations,
) -> Iterator[DataSet]:
    for name, spec in observer.other_samples.items():
        (part, kind), own = part_and_kind(name), data.samples[f"{key}.{name}"]
        fields = {
            "name": f"{key}.{name}",
            "weight": leaf(spec.likelihood_weight),
            "part": "landed" if getattr(observer, "landed_only", False) else part,
            "kind": kind,
            **{axis: getattr(spec.file, axis) for axis in ("sexes", "lengths", "ages")},
        }
        if isinstance(spec, Ages):
            yield _binned(axes, table, spec, own, fields)
        else:
            yield _measured(axes, observer, spec, own, fields)


def ageing_error(axes: Axes, ages: Ages | SizeAtAge) -> Array | None:
    if (error := ages.ageing_error) is None:
        return None
    matrices = error.values / error.values.sum(axis=2, keepdims=True)
    if error.years is None:
        return leaf(matrices)
    return leaf(matrices[np.minimum(np.searchsorted(error.years, axes.years), len(matrices) - 1)])


def likelihood_of(
    axes: Axes,
    table: ParameterTable,
    name: str,
    ages: Ages,
    shares: Floats,
    sizes: Floats,
    whole: Floats,
) -> Composition:
    """With a row for each sample. `whole` is the `shares` before any peel."""
    likelihood = ages.likelihood
    kind = likelihood_named(likelihood if isinstance(likelihood, str) else "own")
    prepared = kind.prepare(ages, shares, sizes, whole)
    used = bool(prepared.mask.any()) and ages.likelihood_weight > 0
    parameter, conditional = None, None
    for setting, value in ages.scalars.items():
        parameter = table.scalar(f"{name}.{setting}", value, 1.0, VARIANCE, used)
    if parameter is None and kind.conditional_setting is not None:
        conditional = f"{name}.{kind.conditional_setting}"
        if axes.settings.integrates_out and ages.likelihood_weight > 0:
            parameter = table.in_place_of_conditional(conditional, used)
    own = {}
    if not isinstance(likelihood, str):
        own = own_likelihood_fields(table, name, ages, likelihood, whole, used)
    spreads = (*ages.scalars.values(), *ages.parameters.values())
    return kind(
        **own,
        observed=leaf(prepared.observed),
        mask=leaf(prepared.mask),
        weight=leaf(ages.likelihood_weight),
        name=name,
        spread_is_estimated=conditional is not None or any_estimated(*spreads),
        conditional_names=((conditional,),) if conditional else (),
        sample_size=leaf(sizes[:, None]),
        constant=leaf(prepared.constant * np.ones(len(shares))),
        pooling=prepared.pooling,
        parameter=parameter,
    )


def composition(
    axes: Axes,
    table: ParameterTable,
    key: str,
    observer: FleetSettings | SurveySettings,
    data: observed.Observations,
) -> Composition | None:
    if (ages := observer.plain_ages) is None:
        return None
    whole, sizes = data.ages[f"{key}.ages"]
    if ages.ageing_error is None and not ages.minus_group:
        unselected = observed.unselected(axes.settings, observer) > 0
        whole = np.where(np.pad(unselected, [(0, axes.years_added), (0, 0)], "edge"), np.nan, whole)
    shares = axes.observations(whole, by_age=True)
    sizes = axes.padded_beside(sizes, np.fmax.reduce(shares, axis=1))
    return replace(
        likelihood_of(axes, table, f"{key}.ages", ages, shares, sizes, whole),
        ageing_error=ageing_error(axes, ages),
        lumping=lumping_of(axes, ages.file, ages.plus_group, ages.minus_group),
    )
