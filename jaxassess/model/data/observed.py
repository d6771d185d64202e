"""Catch, indices and ages, checked and laid on the model's years and ages. NaN is missing."""

from typing import NamedTuple

import numpy as np

from jaxassess.errors import InputError, year_spans
from jaxassess.model.data.settings import Ages, SizeAtAge
from jaxassess.model.fleets.settings import FleetSettings, SurveySettings
from jaxassess.model.schedules.curve_settings import Weighted
from jaxassess.model.schedules.settings import Follows
from jaxassess.model.settings import Assessment
from jaxassess.settings.at_age import scalars_of
from jaxassess.settings.priors import Prior
from jaxassess.tables.table import Floats, Table


class Series(NamedTuple):
    values: Floats  # [year, 1 or age]
    sd: Floats


class Proportions(NamedTuple):
    values: Floats  # [year, age]; each observed year adds to 1
    sample_size: Floats  # [year]


class SampleTable(NamedTuple):
    """[year, column], with the columns of its table."""

    values: Floats
    certainty: Floats  # sample sizes; for a measurement, its sd


class Observations(NamedTuple):
    """Every table of data, by the name of its data set."""

    series: dict[str, Series]  # catches and indices
    ages: dict[str, Proportions]
    extra: dict[str, Floats]  # [year, 1 or age]
    samples: dict[str, SampleTable]  # all but plain ages

    @property
    def values(self) -> dict[str, Floats]:
        """[year, column], of every data set."""
        paired = self.series | self.ages | self.samples
        return {name: each.values for name, each in paired.items()} | self.extra

    @property
    def cells(self) -> dict[str, np.ndarray]:
        """[year, column]: where each data set has a value."""
        return {name: ~np.isnan(each) for name, each in self.values.items()}

    def catch(self, settings: Assessment) -> Floats:
        """[year, fleet]; NaN where it is unknown, and after the data."""
        tables = (self.series[f"fleets.{name}.catch"].values for name in settings.fleets)
        return np.column_stack(
            [np.where(np.isnan(t).all(axis=1), np.nan, np.nansum(t, axis=1)) for t in tables]
        )


def all_years(settings: Assessment) -> range:
    """The years of the data and the one after."""
    return range(settings.years[0], settings.years[1] + 2)


def kept_values(table: Table, years: range, excluded: tuple[int, ...], key: str) -> Floats:
    """The table's values without the excluded years; no other value may fall outside `years`."""
    if table.years is None:
        raise InputError(f"{table.source}: needs a 'year' column")
    if unknown := set(excluded) - set(table.years):
        raise InputError(f"{key}.exclude_years: {table.source} has no year {year_spans(unknown)}")
    values = np.where(np.isin(table.years, excluded)[:, None], np.nan, table.values)
    outside = ~np.isin(table.years, years)[:, None] & ~np.isnan(values)
    table.refuse(outside, f"is outside the years it can have, {year_spans(years)}")
    return values


def _on_ages(values: Floats, table: Table, settings: Assessment, plus_group: bool | None) -> Floats:
    own, ages = table.ages, settings.age_range
    if own is None:
        raise InputError(f"{table.source}: needs a column for each age, or an 'age' column")
    disagree = (
        f"{table.source} has ages {year_spans(own)}, but the assessment has ages {year_spans(ages)}"
    )
    if own[0] < ages[0] or own[-1] > ages[-1] or len(own) != own[-1] - own[0] + 1:
        raise InputError(disagree)
    if own[-1] < ages[-1] and not table.plus and plus_group is None:
        raise InputError(
            f"{disagree}. If its last age holds all older fish, head it '{own[-1]}+'; "
            "if older fish are left out, set plus_group = false for it"
        )
    edges = (own[0] - ages[0], ages[-1] - own[-1])
    return np.pad(values, ((0, 0), edges), constant_values=np.nan)


def _sd(table: Table, observed: Floats, needed: bool, key: str) -> Floats:
    sd = table.extras.get("sd", np.full_like(observed, np.nan))
    table.refuse((observed > 0) & (sd == 0), "sd must be above 0")
    if needed:
        table.refuse((observed > 0) & np.isnan(sd), f"has no sd, and {key} is not set")
    return sd


def own_ages(table: Table) -> range:
    """The ages that its settings by age are listed for; a total counts as one."""
    return range(table.ages[0], table.ages[-1] + 1) if table.ages else range(1)


def _catch_at_age(settings: Assessment, key: str, fleet: FleetSettings) -> Series:
    """A zero has no logarithm, so it is missing."""
    table = fleet.catch
    values = kept_values(table, settings.year_range, (), key)
    values = np.where(values > 0, values, np.nan)
    if np.isnan(values).all():
        raise InputError(f"{table.source}: holds no catch")
    sd = _sd(table, values, fleet.catch_sd is None, f"{key}.catch_sd")
    parts = (table.on_years(all_years(settings), part) for part in (values, sd))
    return Series(*(_on_ages(part, table, settings, False) for part in parts))


def weights(settings: Assessment, key: str, given: Table, of: Table) -> Floats:
    """[year, 1 or age]: the weight of each value in the table `of`; 1 where none is given."""
    given.refuse(
        given.values == 0, "a weight must be above 0; to leave a value out, empty its cell"
    )
    if given.ages is not None and given.ages != of.ages:
        ages = year_spans(of.ages) if of.ages else "none"
        raise InputError(
            f"{key}.observation_weights: {given.source} has ages {year_spans(given.ages)}, but "
            f"the data have {ages}"
        )
    years = all_years(settings)
    values = given.on_years(years, kept_values(given, years, (), key) if given.years else None)
    if given.ages is not None:
        values = _on_ages(values, given, settings, False)
    return np.nan_to_num(values, nan=1.0)


def catch(settings: Assessment, key: str, fleet: FleetSettings) -> Series:
    table, years = fleet.catch, settings.year_range
    if fleet.catch_is_by_age:
        return _catch_at_age(settings, key, fleet)
    if table.ages is not None:
        raise InputError(
            f"{table.source}: catch is one value a year; give ages under {key}.ages. A catch at "
            "age needs `fishing`"
        )
    values = kept_values(table, years, (), key)
    unknown = fleet.unknown_catch_years
    if outside := set(unknown) - set(years):
        raise InputError(f"{key}.unknown_catch_years: {year_spans(outside)} is outside the years")
    hint = f"write 0 for none, or list the year in {key}.unknown_catch_years"
    is_unknown = np.isin(table.years or (), unknown)[:, None]
    needed = np.isin(table.years or (), years)[:, None] & ~is_unknown
    table.refuse(needed & np.isnan(values), f"catch is missing; {hint}")
    if absent := set(years) - set(table.years or ()) - set(unknown):
        raise InputError(f"{table.source}, year {year_spans(absent)}: catch is missing; {hint}")
    values = np.where(is_unknown, np.nan, values)
    if (rates := fleet.known_f) is not None:
        kept_values(rates, years, (), key)
        if rates.ages is not None:
            raise InputError(f"{rates.source}: a known F is one value a year")
    sd = _sd(table, values, fleet.catch_has_error and fleet.catch_sd is None, f"{key}.catch_sd")
    return Series(*(table.on_years(all_years(settings), part) for part in (values, sd)))


def index(settings: Assessment, key: str, survey: SurveySettings, table: Table) -> Series:
    years = all_years(settings)
    values = kept_values(table, years, survey.exclude_years, key)
    is_log = survey.errors == "lognormal"
    table.refuse(
        is_log & (values == 0), "the index is zero, which has no logarithm; leave the cell empty"
    )
    if np.isnan(values).all():
        raise InputError(f"{table.source}: holds no index values")
    own = survey.sd or survey.precision
    sd = _sd(table, np.abs(values) + 1, own is None and settings.variance is None, f"{key}.sd")
    if (
        any(isinstance(each, Prior) for each in scalars_of(own))
        and not np.isnan(sd[~np.isnan(values)]).any()
    ):
        raise InputError(
            f"{key}.sd: cannot be estimated, since {table.source} gives every year's sd; "
            "estimate extra_sd instead"
        )
    parts = [table.on_years(years, part) for part in (values, sd)]
    if table.ages is not None:
        parts = [_on_ages(part, table, settings, survey.plus_group) for part in parts]
    return Series(*parts)


def unselected(settings: Assessment, observer: FleetSettings | SurveySettings) -> Floats:
    """[year, age]: 1 where selectivity is fixed at zero."""
    selectivity = observer.selectivity
    if isinstance(selectivity, Follows):
        selectivity = settings.owner_of(selectivity.key, "selectivity")[1].selectivity
    shape = (len(all_years(settings)), len(settings.age_range))
    if isinstance(selectivity, Table):
        return np.broadcast_to(selectivity.on_years(all_years(settings)) == 0, shape) * 1.0
    if isinstance(selectivity, Weighted):
        return np.broadcast_to(
            1.0 * selectivity.is_zero(np.array(settings.age_range, float)), shape
        )
    listed = getattr(selectivity, "values", (1.0,))
    zero = np.array([value == 0 for value in listed], float)
    return np.broadcast_to(np.pad(zero, (0, shape[1] - len(zero)), mode="edge"), shape)


def check_ageing_error(settings: Assessment, ages: Ages | SizeAtAge, years: list[int]) -> None:
    if (error := ages.ageing_error) is None:
        return
    if error.true_ages != tuple(settings.age_range) or error.read_ages != error.true_ages:
        raise InputError(
            f"{error.source} has true ages {year_spans(error.true_ages)} read as "
            f"{year_spans(error.read_ages)}, but the assessment has "
            f"{year_spans(settings.age_range)}"
        )
    if error.years is not None and (absent := set(years) - set(error.years)):
        raise InputError(f"{error.source}: has no matrix for year {year_spans(absent)}")


def proportions(
    settings: Assessment, key: str, observer: FleetSettings | SurveySettings, ages: Ages
) -> Proportions:
    table, years = ages.file, all_years(settings)
    allowed = years if isinstance(observer, SurveySettings) else settings.year_range
    values = kept_values(table, allowed, ages.exclude_years, f"{key}.ages")
    sizes = np.fmax.reduce(table.extras.get("sample_size", values * np.nan), axis=1, keepdims=True)
    if "sample_size" in table.extras:
        differs = table.extras["sample_size"] < sizes
        table.refuse(differs, "sample_size differs between the rows of one year")
    sizes = np.where(np.isnan(sizes), ages.sample_size or np.nan, sizes)
    totals = np.nansum(values, axis=1, keepdims=True)
    sampled = (totals > 0) & (sizes != 0)
    table.refuse(sampled & np.isnan(values), "is missing; write 0 if no fish of this age was seen")
    if not sampled.any():
        raise InputError(f"{table.source}: holds no ages")
    if ages.needs_sample_size:
        for row in np.flatnonzero(sampled & np.isnan(sizes)):
            raise InputError(
                f"{table.source}, year {(table.years or ())[row]}: has no sample size; "
                f"set {key}.ages.sample_size or add a sample_size column"
            )
    shares = np.where(sampled, values / np.where(sampled, totals, 1.0), np.nan)
    placed = _on_ages(table.on_years(years, shares), table, settings, ages.plus_group)
    if len(table.ages or ()) < 2:
        raise InputError(f"{table.source}: a composition needs at least two ages")
    check_ageing_error(settings, ages, [years[i] for i in np.flatnonzero(np.nansum(placed, 1))])
    if ages.ageing_error is None and not ages.minus_group:
        for row, column in np.argwhere((placed > 0) & (unselected(settings, observer) > 0)):
            raise InputError(
                f"{table.source}, year {years[row]}, age {settings.age_range[column]}: "
                f"fish were seen, but {key}.selectivity is fixed at zero there"
            )
    return Proportions(placed, table.on_years(years, sizes)[:, 0])


def extra(settings: Assessment, key: str, table: Table) -> Floats:
    years = all_years(settings)
    is_catch = key.startswith("summed_catches.")
    values = table.on_years(years, kept_values(table, years[: -1 if is_catch else None], (), key))
    if is_catch:  # as in a catch at age, a zero is missing
        values = np.where(values > 0, values, np.nan)
    if np.isnan(values).all():
        raise InputError(f"{table.source}: holds no values")
    if table.plus and table.ages and table.ages[-1] < settings.ages[1]:
        raise InputError(f"{table.source}: cannot pool ages; head the last '{table.ages[-1]}'")
    return values if table.ages is None else _on_ages(values, table, settings, False)
