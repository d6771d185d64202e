"""The data sets that are by sex, by length or of a part of the catch, from their settings."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxassess.errors import InputError
from jaxassess.model.build.axes import Axes
from jaxassess.model.build.data_sets import ageing_error, likelihood_of
from jaxassess.model.build.parameter_table import ParameterTable
from jaxassess.model.data.base import DataSet
from jaxassess.model.data.binned import Binned, Folding, with_constant
from jaxassess.model.data.measured import Measured
from jaxassess.model.data.sampled import Reading
from jaxassess.population.pytree import leaf
from jaxassess.settings import samples as given
from jaxassess.settings.growth import upper_edges
from jaxassess.settings.observed import Observations, Sampled
from jaxassess.settings.observers import Fleet, Survey
from jaxassess.settings.sampled import bin_count, length_ranges, sample_width
from jaxassess.tables.table import Floats

_SEXES = {"female": (1, 0), "male": (0, 1), "unsexed": (1, 1)}


def _overlap(edges: tuple[float, ...], lower: Floats, upper: Floats) -> Floats:
    """[range, length]: how much of each of the population's bins lies in each range."""
    low, high = np.array(edges), upper_edges(edges)
    inside = np.minimum(high, upper[:, None]) - np.maximum(low, lower[:, None])
    return np.clip(inside / (high - low), 0, 1)


def _reading(axes: Axes, spec: given.Ages | given.SizeAtAge) -> Reading:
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


def _folding(spec: given.Ages, shares: Floats) -> tuple[Folding | None, Floats]:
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
    axes: Axes, table: ParameterTable, spec: given.Ages, data: Sampled, fields: dict[str, Any]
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
    axes: Axes, observer: Fleet | Survey, spec: given.Sample, data: Sampled, fields: dict[str, Any]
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
        reading=_reading(axes, spec) if isinstance(spec, given.SizeAtAge) else None,
        is_log=is_log,
        units=units,
        weighed=(observer.units if units in (None, "fraction") else units) != "numbers",
    )


def data_sets(
    axes: Axes, table: ParameterTable, key: str, observer: Fleet | Survey, data: Observations
) -> Iterator[DataSet]:
    for name, spec in observer.other_samples.items():
        (part, kind), own = given.part_and_kind(name), data.samples[f"{key}.{name}"]
        fields = {
            "name": f"{key}.{name}",
            "weight": leaf(spec.likelihood_weight),
            "part": "landed" if getattr(observer, "landed_only", False) else part,
            "kind": kind,
            **{axis: getattr(spec.file, axis) for axis in ("sexes", "lengths", "ages")},
        }
        if isinstance(spec, given.Ages):
            yield _binned(axes, table, spec, own, fields)
        else:
            yield _measured(axes, observer, spec, own, fields)
