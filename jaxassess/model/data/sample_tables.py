"""Samples by sex, length or wide bins, checked and laid on the model's years. NaN is missing."""

import numpy as np

from jaxassess.errors import InputError, year_spans
from jaxassess.model.data import observed
from jaxassess.model.data.observed import Observations, SampleTable
from jaxassess.model.data.settings import Ages, Measurements, Sample, SizeAtAge, part_and_kind
from jaxassess.model.fleets.settings import FleetSettings, SurveySettings
from jaxassess.model.growth.settings import upper_edges
from jaxassess.model.settings import Assessment
from jaxassess.settings.base import require, within
from jaxassess.tables.table import Floats, Table


def bin_count(table: Table) -> int:
    return len(table.ages or table.lengths or "1")


def sample_width(given: Ages) -> int:
    """How many of its table's columns make one sample."""
    return bin_count(given.file) * (len(given.file.sexes or "1") if given.sexes_go_together else 1)


def length_ranges(table: Table, bins: tuple[float, ...]) -> Floats:
    """[2, length]: the edges of the lengths at which ages were sampled.

    Unless the table says where each ends, all are as wide as the least gap between two.
    """
    lower = np.array(table.lengths)
    if table.length_ends is not None:
        return np.array([lower, table.length_ends])
    return np.array([lower, lower + np.diff(lower if len(lower) > 1 else bins).min()])


def _check_ages(settings: Assessment, name: str, given: Ages | SizeAtAge) -> None:
    table, ages = given.file, settings.age_range
    if (own := table.ages) is None:
        raise InputError(f"{table.source}: needs a column for each age, or an 'age' column")
    found = f"{table.source} has ages {year_spans(own)}"
    cause = f"{found}, but the assessment has ages {year_spans(ages)}"
    require(own[0] >= ages[0] and own[-1] <= ages[-1], name, cause)
    cause = f"{found}. If each holds the ages up to the next, set wide_bins = true"
    require(given.wide_bins or len(own) == own[-1] - own[0] + 1, name, cause)
    cause = f"{found}. If its last holds all older fish, head it '{own[-1]}+'; else set plus_group"
    require(own[-1] == ages[-1] or table.plus or given.plus_group is not None, name, cause)
    sampled = np.array(table.years)[~np.isnan(table.values).all(axis=1)]
    observed.check_ageing_error(
        settings, given, sorted({*sampled.tolist()} - {*given.exclude_years})
    )


def _check_lengths(settings: Assessment, name: str, table: Table) -> None:
    assert settings.biology.growth is not None
    if (own := table.lengths) is None:
        raise InputError(f"{table.source}: needs a column for each length, or a 'length' column")
    bins = settings.biology.growth.bins
    low, top = bins[0], upper_edges(bins)[-1]
    # Each bin of the data must hold some part of the population's.
    least_end = (
        own[min(1, len(own) - 1)] if table.ages is None else length_ranges(table, bins)[1].min()
    )
    require(
        least_end > low and own[-1] < top,
        name,
        f"{table.source} has lengths {own[0]:g} to {own[-1]:g}, but biology.growth.bins run from "
        f"{low:g} to {top:g}. Are they in the same units?",
    )


def _check_labels(settings: Assessment, name: str, given: Sample) -> None:
    table, kind = given.file, part_and_kind(name.rpartition(".")[2])[1]
    by_length = kind in ("lengths", "weights", "ages_at_length", "size_at_age", "mean_length")
    require(settings.biology.growth or not by_length, name, "needs [biology.growth]")
    sexed = {"female", "male"} & set(table.sexes or ())
    require(settings.sexes == 2 or not sexed, name, f"{table.source} is by sex, so set sexes = 2")
    if kind in ("lengths", "ages_at_length"):
        _check_lengths(settings, name, table)
    if isinstance(given, Ages | SizeAtAge) and kind not in ("lengths", "weights"):
        _check_ages(settings, name, given)
    if kind == "weights":
        require(settings.biology.weight_at_length, name, "needs `biology.weight_at_length`")
        require(table.lengths, name, f"{table.source} needs a column for each bin of weight")
    if isinstance(given, Ages):
        require(kind == "weights" or not given.in_biomass, f"{name}.in_biomass", "is for `weights`")
        require(bin_count(table) > 1, name, "a composition needs at least two bins")
        joint = len(sexed) == 2 and given.sexes_go_together
        cause = "needs both sexes in one sample, and must be no more than the bins"
        sound = joint and given.unsexed_bins <= bin_count(table)
        require(sound or not given.unsexed_bins, f"{name}.unsexed_bins", cause)


def _sizes(given: Ages | SizeAtAge) -> Floats:
    sizes = given.file.extras.get("sample_size", np.full(given.file.values.shape, np.nan))
    return np.where(np.isnan(sizes), given.sample_size or np.nan, sizes)


def _compositions(name: str, given: Ages, values: Floats) -> SampleTable:
    """Each sample adds to 1."""
    table, whole = given.file, values.shape
    strata = values.reshape(len(values), -1, bin_count(table))
    listed = np.repeat(~np.isnan(strata).all(axis=2), bin_count(table), axis=1)
    table.refuse(listed & np.isnan(values), "is missing; write 0 if no such fish was seen")
    if given.sexes_go_together and "unsexed" in (table.sexes or ()):
        rest = listed[:, : -bin_count(table)].any(axis=1, keepdims=True)
        cause = (
            'is beside rows by sex in the same year. If they are other fish, set sexes = "apart"'
        )
        table.refuse(listed & rest & (np.arange(whole[1]) >= whole[1] - bin_count(table)), cause)
    shape = (len(values), -1, sample_width(given))
    own = np.where(listed, _sizes(given), np.nan).reshape(shape)
    sizes = np.fmax.reduce(own, axis=2, keepdims=True)
    cause = "sample_size differs within one sample. With the sexes together, give both their total"
    table.refuse((own < sizes).reshape(whole), cause)
    totals = np.nansum(values.reshape(shape), axis=2, keepdims=True)
    sampled = np.broadcast_to((totals > 0) & (sizes != 0), own.shape)
    if given.needs_sample_size:
        cause = f"has no sample size; set {name}.sample_size or add a sample_size column"
        table.refuse((sampled & np.isnan(sizes)).reshape(whole) & listed, cause)
    shares = np.where(sampled, values.reshape(shape) / np.where(totals > 0, totals, 1.0), np.nan)
    return SampleTable(shares.reshape(whole), np.broadcast_to(sizes, own.shape).reshape(whole))


def _mean_sizes(name: str, given: SizeAtAge, values: Floats) -> SampleTable:
    sizes = _sizes(given)
    values = np.where((values > 0) & (sizes != 0), values, np.nan)
    cause = f"has no sample size; set {name}.sample_size or add a sample_size column"
    given.file.refuse(~np.isnan(values) & np.isnan(sizes), cause)
    return SampleTable(values, sizes)


def check_pools(
    settings: Assessment, name: str, given: Sample | SurveySettings, values: Floats
) -> None:
    """`values` are on the model's years."""
    years, listed = observed.all_years(settings), [pool.year for pool in given.pooled]
    for number, pool in enumerate(given.pooled, start=1):
        key, span = f"{name}.pooled.{number}", (min(p.year for p in pool.parts), pool.year)
        within(span, years, key)
        require(listed.count(pool.year) == 1, key, f"ends in {pool.year}, as another does")
        has_row = not np.isnan(values[pool.year - years[0]]).all()
        is_left_out = pool.year in given.exclude_years
        require(
            has_row or is_left_out,
            key,
            f"its data belong in the row of {pool.year}, which has none",
        )
        is_sound = isinstance(given, Ages) or not pool.of_shares
        require(is_sound, f"{key}.of_shares", "is for compositions")
        require(
            pool.of_shares == given.pooled[0].of_shares,
            f"{key}.of_shares",
            "must be the same for all",
        )


def sample(
    settings: Assessment, name: str, observer: FleetSettings | SurveySettings, given: Sample
) -> SampleTable:
    table, years = given.file, observed.all_years(settings)
    allowed = years if isinstance(observer, SurveySettings) else settings.year_range
    values = observed.kept_values(table, allowed, given.exclude_years, name)
    _check_labels(settings, name, given)
    if isinstance(given, Ages):
        found = _compositions(name, given, values)
    elif isinstance(given, SizeAtAge):
        found = _mean_sizes(name, given, values)
    else:
        assert isinstance(given, Measurements)
        found = SampleTable(values, given.sd)
    if np.isnan(found.values).all():
        raise InputError(f"{table.source}: holds no data")
    check_pools(settings, name, given, table.on_years(years, found.values))
    if (
        part_and_kind(name.rpartition(".")[2])[1] == "amount"
        and not given.pooled
        and isinstance(observer, FleetSettings)
    ):
        catch = observer.catch.on_years(years)[
            np.clip(np.array(table.years) - years[0], 0, len(years) - 1)
        ]
        table.refuse((values > 0) & (catch == 0), "has discards, but the catch is 0")
    return SampleTable(*(table.on_years(years, part) for part in found))


def read_all(settings: Assessment) -> Observations:
    series, ages, samples = {}, {}, {}
    for key, observer in settings.observers():
        if isinstance(observer, FleetSettings):
            series[f"{key}.catch"] = observed.catch(settings, key, observer)
        elif observer.index is not None:
            series[f"{key}.index"] = observed.index(settings, key, observer, observer.index)
        if observer.plain_ages is not None:
            ages[f"{key}.ages"] = observed.proportions(settings, key, observer, observer.plain_ages)
        for name, given in observer.other_samples.items():
            samples[f"{key}.{name}"] = sample(settings, f"{key}.{name}", observer, given)
    others = {
        f"{key}.data": observed.extra(settings, key, each.data)
        for key, each in settings.other_data()
    }
    return Observations(series, ages, others, samples)
