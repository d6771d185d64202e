"""Schedules: anything by age or length. A number, a prior, a list, a table or a curve."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from jaxassess.errors import suggest, year_spans
from jaxassess.model.schedules.curve_settings import (
    BY_AGE,
    BY_LENGTH,
    Constant,
    Curve,
    curve,
    own_curve,
)
from jaxassess.model.states.settings import FieldSettings
from jaxassess.model.time.settings import Varying, parameter
from jaxassess.settings.at_age import at_age
from jaxassess.settings.base import Flag, Number, Section, Whole, describe, walk
from jaxassess.settings.own import is_distribution, is_own
from jaxassess.settings.priors import (
    NON_NEGATIVE,
    POSITIVE,
    UNIT,
    Domain,
    PositiveScalar,
    Prior,
    scalar,
)
from jaxassess.settings.sources import is_table, read_table
from jaxassess.settings.years import read_block_years
from jaxassess.tables.table import Table


class _KnifeEdge(Section):
    form: str
    age: Number


class _ByAge(Section):
    form: str
    values: list[Any]
    last_age: Whole | None = None


class ByAge(Section):
    """A value for each age, some of them estimated. Ages past the last take its value."""

    values: tuple[Any, ...]


class _Scaled(Section):
    form: str
    pattern: Any
    scale: PositiveScalar


class Scaled(Section):
    pattern: Table
    scale: Any


class _Blocks(Section):
    form: str
    blocks: list[dict[str, Any]]


class Blocks(Section):
    schedules: tuple[Any, ...]
    years: tuple[Any, ...]  # each block's ranges
    changes_later: bool = False  # it names another block for a year after the data


class Follows(Section):
    """The same schedule as a fleet's or a survey's, with the same parameters."""

    form: str
    name: str

    @property
    def key(self) -> str:
        return f"{self.form}s.{self.name}"


class Times(Section):
    """One sex's schedule, as a factor on the other's."""

    times: Any


class BySex(Section):
    female: Any
    male: Any
    peak_at_one: Flag = False


ScheduleSettings = (
    float | Prior | Table | Curve | ByAge | Scaled | Blocks | Follows | BySex | FieldSettings
)
_OF_FIELDS = ("weight", "maturity", "natural_mortality")
_OF_AGES = ("knife-edge", "by-age", "scaled")


def _table(value: Any, role: str, domain: Domain, context: Any) -> Table:
    """A complete table: every age of the model and, if it has years, every year."""
    table, years, ages = read_table(value, role, context), context["years"], context["ages"]
    if table.ages is not None and table.ages != tuple(ages):
        raise ValueError(
            f"{table.source} has ages {year_spans(table.ages)}, "
            f"but the assessment has ages {year_spans(ages)}"
        )
    used = np.ones((1, 1), bool)
    if table.years is not None:
        if absent := set(years) - set(table.years):
            raise ValueError(f"{table.source} has no row for year {year_spans(absent)}")
        used = np.isin(table.years, years)[:, None]
    table.refuse(used & np.isnan(table.values), f"{role} is missing")
    table.refuse(table.values > domain.upper, f"{role} is {{}}, but cannot be above 1")
    if domain.lower not in domain.closed:
        table.refuse(table.values <= domain.lower, f"{role} must be above 0, found {{}}")
    return table


def _by_age(values: list[Any], domain: Domain, ages: range, last_age: int | None) -> ByAge | Table:
    listed = ages if last_age is None else range(ages.start, min(last_age + 1, ages.stop))
    if len(values) != len(listed) or not values:
        raise ValueError(
            f"expected {len(listed)} values, for ages {year_spans(listed)}; found {len(values)}"
        )
    scalars = []
    for age, value in zip(listed, values, strict=True):
        try:
            scalars.append(scalar(value, domain))
        except ValueError as error:
            if type(error) is ValueError:
                raise ValueError(f"age {age}: {error}") from None
            raise
    if any(isinstance(value, Prior) for value in scalars):
        return ByAge(values=tuple(scalars))
    fixed = np.pad(np.array(scalars), (0, len(ages) - len(scalars)), mode="edge")
    return Table("the list", fixed[None], ages=tuple(ages))


def _blocks(given: _Blocks, role: str, domain: Domain, context: Any) -> Blocks:
    years = context["years"]
    owner: dict[int, int] = {}
    schedules, ranges, later = [], [], set()
    for position, block in enumerate(given.blocks):
        try:
            ranges.append(read_block_years(block.get("years"), years[-1]))
        except ValueError as error:
            raise ValueError(f"block {position + 1}: {error}") from None
        for first, last in ranges[-1]:
            if last > years[-1]:
                later.add(position)
            for year in range(max(first, years[0]), min(last, years[-1]) + 1):
                if owner.setdefault(year, position) != position:
                    raise ValueError(f"year {year} is in two blocks")
        if position not in owner.values():
            raise ValueError(f"block {position + 1} holds no year of the assessment")
        rest = {key: value for key, value in block.items() if key != "years"}
        if rest.get("form") in ("blocks", "fleet", "survey"):
            raise ValueError(f"a block cannot have the form '{rest['form']}'")
        if {"female", "male"} & rest.keys():
            raise ValueError("give each sex its own blocks, as { female = ..., male = ... }")
        schedules.append(schedule(rest, role, domain, context))
    if absent := set(years) - set(owner):
        raise ValueError(f"year {year_spans(absent)} is in no block")
    return Blocks(
        schedules=tuple(schedules),
        years=tuple(ranges),
        changes_later=bool(later - {owner[years[-1]]}),
    )


def _field(value: Mapping[str, Any], role: str, context: Any) -> FieldSettings:
    given, ages, is_share = dict(value), context["ages"], role == "maturity"
    if "data" in given:
        given["data"] = table = read_table(given["data"], role, context)
        if table.ages != tuple(ages) or table.years is None:
            raise ValueError(f"{table.source} needs a row a year, for ages {year_spans(ages)}")
        if is_share:
            table.refuse(table.values > 1 + 1e-9, "maturity is {}, but cannot be above 1")
        else:
            table.refuse(table.values == 0, "0 has no logarithm; leave the cell empty")
        for column in np.flatnonzero(np.isnan(table.values).all(axis=0)):
            raise ValueError(f"{table.source} has no value at age {ages[column]}")
    if (unused := "data_sd" if is_share else "precision") in given:
        raise ValueError(f"a process of {role} does not use `{unused}`")
    each_age = {"prior": "flat", "groups": [*range(1, len(ages) + 1)]}
    given["mean"] = at_age(given.get("mean", each_age), Domain(0.0, 1.0) if is_share else POSITIVE)
    return FieldSettings.model_validate(given, context=context)


def _by_sex(value: Mapping[str, Any], role: str, domain: Domain, context: Any) -> BySex:
    if context["sexes"] < 2:
        raise ValueError("`female` and `male` need sexes = 2")
    given, found = BySex.model_validate(value), {}
    for sex in ("female", "male"):
        own = getattr(given, sex)
        is_factor = isinstance(own, Mapping) and "times" in own
        try:
            own = Times.model_validate(own).times if is_factor else own
            one = schedule(own, role, NON_NEGATIVE if is_factor else domain, context | {"sexes": 1})
        except ValueError as error:
            if type(error) is ValueError:
                raise ValueError(f"{sex}: {error}") from None
            raise
        if isinstance(one, Follows):
            raise ValueError(f"{sex}: one sex alone cannot follow a fleet or a survey")
        found[sex] = Times(times=one) if is_factor else one
    if all(isinstance(each, Times) for each in found.values()):
        raise ValueError("only one sex can be `times` the other")
    return given.model_copy(update=found)


def _by_length(values: list[Any], domain: Domain, count: int) -> ByAge:
    if len(values) != count:
        raise ValueError(f"expected {count} values, one for each length bin; found {len(values)}")
    return ByAge(values=tuple(scalar(value, domain) for value in values))


def schedule(value: Any, role: str, domain: Domain, context: Any) -> ScheduleSettings:
    """By age; or by length, if the context has a count of bins as `over_lengths`."""
    ages, bins = context["ages"], context.get("over_lengths")
    if is_table(value):
        if bins:
            raise ValueError("by length, give a curve or a list with a value for each bin")
        return _table(value, role, domain, context)
    if isinstance(value, list | tuple):
        listed = list(value)
        return _by_length(listed, domain, bins) if bins else _by_age(listed, domain, ages, None)
    if is_own(value) and not is_distribution(value):
        return own_curve({"form": value})
    if not isinstance(value, Mapping) or {"prior", "same_as"} & value.keys():
        return scalar(value, domain)
    if is_own(value.get("form")):
        return own_curve(value)
    curves = BY_LENGTH if bins else BY_AGE
    known = [
        *curves,
        *_OF_AGES * (not bins),
        "blocks",
        *["process"] * (role in _OF_FIELDS and not bins),
        *["fleet", "survey"] * ("selectivity" in role or context.get("may_follow", False)),
    ]
    match form := value.get("form"):
        case None if {"female", "male"} & value.keys():
            return _by_sex(value, role, domain, context)
        case None if "value" in value:
            return Constant(form="constant", value=parameter(value, domain, context))
        case None:
            raise ValueError(f"expected `form`, `prior` or `file`, found {describe(list(value))}")
        case _ if form not in known:
            raise ValueError(f"unknown form '{form}'; {suggest(str(form), known)}")
        case "knife-edge":
            edge = _KnifeEdge.model_validate(value).age
            return _by_age([float(age >= edge) for age in ages], domain, ages, None)
        case "by-age":
            by_age = _ByAge.model_validate(value)
            return _by_age(by_age.values, domain, ages, by_age.last_age)
        case "scaled":
            scaled = _Scaled.model_validate(value)
            pattern = schedule(scaled.pattern, role, domain, context)
            if not isinstance(pattern, Table):
                raise ValueError("pattern must be a list of numbers or a table")
            return Scaled(pattern=pattern, scale=scaled.scale)
        case "blocks":
            return _blocks(_Blocks.model_validate(value), role, domain, context)
        case "process":
            return _field(value, role, context)
        case "fleet" | "survey":
            return Follows.model_validate(value)
    return curve(curves[form], value, context)


def schedule_of(
    role: str, domain: Domain, by_length: bool = False, may_follow: bool = False
) -> PlainValidator:
    def read(value: Any, info: ValidationInfo) -> ScheduleSettings:
        context = info.context or {}
        if by_length and not context["lengths"]:
            raise ValueError("is by length, so it needs [biology.growth]")
        bins = len(context["lengths"]) * by_length
        return schedule(
            value, role, domain, context | {"over_lengths": bins, "may_follow": may_follow}
        )

    return PlainValidator(read)


def parts_of(given: object) -> Iterator[object]:
    """The schedule, and each within it for a sex or a block."""
    yield given
    inner: Iterable[object] = given.schedules if isinstance(given, Blocks) else ()
    if isinstance(given, BySex):
        inner = (
            each.times if isinstance(each, Times) else each for each in (given.female, given.male)
        )
    for each in inner:
        yield from parts_of(each)


def varies_by_year(given: object) -> bool:
    for part in parts_of(given):
        table = part.pattern if isinstance(part, Scaled) else part
        if isinstance(table, Table) and np.any(table.values != table.values[0]):
            return True
    nodes = [node for _, node in walk(given)]
    trends = (
        n.trend or n.blocks or n.offsets or n.covariates for n in nodes if isinstance(n, Varying)
    )
    return any(trends) or any(isinstance(node, Blocks) for node in nodes)


Mortality = Annotated[Any, schedule_of("natural_mortality", POSITIVE)]
Weight = Annotated[Any, schedule_of("weight", NON_NEGATIVE)]
Fecundity = Annotated[Any, schedule_of("fecundity", NON_NEGATIVE)]
Maturity = Annotated[Any, schedule_of("maturity", UNIT)]
Fraction = Annotated[Any, schedule_of("fraction", UNIT)]
Selectivity = Annotated[Any, schedule_of("selectivity", NON_NEGATIVE)]
SurveySelectivity = Annotated[Any, schedule_of("survey selectivity", NON_NEGATIVE)]
AmountAtLength = Annotated[Any, schedule_of("amount", NON_NEGATIVE, by_length=True)]
FractionAtLength = Annotated[Any, schedule_of("fraction", UNIT, by_length=True)]
LengthSelectivity = Annotated[Any, schedule_of("selectivity", NON_NEGATIVE, by_length=True)]
LandedFraction = Annotated[Any, schedule_of("fraction", UNIT, may_follow=True)]
Retention = Annotated[Any, schedule_of("fraction", UNIT, by_length=True, may_follow=True)]
Amount = Annotated[Any, schedule_of("amount", NON_NEGATIVE)]
SignedAmount = Annotated[Any, schedule_of("offset", Domain())]
