"""Schedules: anything by age. A number, a prior, a list, a table or a curve."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from jaxassess.errors import suggest, year_spans
from jaxassess.settings.base import Flag, Number, Section, Span, Whole, describe
from jaxassess.settings.own import OwnCode, is_distribution, is_own, own_code
from jaxassess.settings.priors import (
    NON_NEGATIVE,
    POSITIVE,
    UNIT,
    AnyScalar,
    CorrelationScalar,
    Domain,
    PositiveScalar,
    Prior,
    Scalar,
    scalar,
)
from jaxassess.settings.sources import is_table, read_table
from jaxassess.tables.table import Table


class Process(Section):
    """How deviations follow one another from year to year."""

    process: Literal["independent", "ar1", "random-walk"] = "independent"
    correlation: CorrelationScalar | None = None
    years: Span | None = None
    sum_to_zero: Flag = False

    @model_validator(mode="after")
    def _consistent(self) -> "Process":
        if (self.process == "ar1") != (self.correlation is not None):
            raise ValueError('`correlation` and process = "ar1" go together')
        if self.sum_to_zero and self.process != "independent":
            raise ValueError("only independent deviations can sum to zero")
        return self


class Deviations(Process):
    sd: PositiveScalar


class SelectivityDeviations(Deviations):
    on: str = "ages"  # or the name of one of the curve's parameters
    age_range: Span | None = None
    age_correlation: CorrelationScalar | None = None


class Curve(Section):
    form: str

    def parameters(self) -> dict[str, Scalar]:
        return {name: getattr(self, name) for name in type(self).model_fields if name != "form"}

    def children(self) -> Iterable[tuple[str, Any]]:
        return {"form": self.form, **self.parameters()}.items()


class Logistic(Curve):
    a50: AnyScalar
    sd: PositiveScalar


class DoubleLogistic(Logistic):
    a50_down: AnyScalar
    sd_down: PositiveScalar


class DoubleNormal(Curve):
    peak: AnyScalar
    sd_left: PositiveScalar
    sd_right: PositiveScalar


class VonBertalanffy(Curve):
    linf: PositiveScalar
    k: PositiveScalar
    t0: AnyScalar = 0.0
    a: PositiveScalar = 1.0
    b: PositiveScalar = 3.0


class OwnCurve(Curve):
    """A user's `function(ages, **arguments)`."""

    form: OwnCode  # type: ignore[assignment]
    arguments: dict[str, Any]

    def parameters(self) -> dict[str, Scalar]:
        return self.arguments


def _own_curve(given: Mapping[str, Any]) -> OwnCurve:
    arguments: dict[str, Scalar] = {}
    for name, value in given.items():
        try:
            arguments |= {} if name == "form" else {name: scalar(value, Domain())}
        except ValueError as error:
            if type(error) is ValueError:
                raise ValueError(f"{name}: {error}") from None
            raise
    return OwnCurve.model_construct(form=own_code(given["form"]), arguments=arguments)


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
    block_of_year: tuple[int, ...]
    changes_later: bool = False  # it names another block for a year after the data


class FollowsFleet(Section):
    form: str
    name: str


Schedule = float | Prior | Table | Curve | ByAge | Scaled | Blocks | FollowsFleet

_CURVES: dict[str, type[Curve]] = {
    "logistic": Logistic,
    "double-logistic": DoubleLogistic,
    "double-normal": DoubleNormal,
    "von-bertalanffy": VonBertalanffy,
}
_FORMS = (*_CURVES, "knife-edge", "by-age", "scaled", "blocks", "fleet")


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
    schedules, later = [], set()
    for position, block in enumerate(given.blocks):
        spans = block.get("years")
        if not isinstance(spans, list | tuple) or not spans:
            raise ValueError(f"block {position + 1} needs years = [first, last]")
        for span in spans if isinstance(spans[0], list | tuple) else [spans]:
            if len(span) != 2 or not all(isinstance(year, int) for year in span):
                raise ValueError(f"block {position + 1} needs years = [first, last]")
            if span[1] >= years.stop:
                later.add(position)
            for year in range(max(span[0], years.start), min(span[1] + 1, years.stop)):
                if owner.setdefault(year, position) != position:
                    raise ValueError(f"year {year} is in two blocks")
        if position not in owner.values():
            raise ValueError(f"block {position + 1} holds no year of the assessment")
        rest = {key: value for key, value in block.items() if key != "years"}
        if rest.get("form") in ("blocks", "fleet"):
            raise ValueError(f"a block cannot have the form '{rest['form']}'")
        schedules.append(schedule(rest, role, domain, context))
    if absent := set(years) - set(owner):
        raise ValueError(f"year {year_spans(absent)} is in no block")
    return Blocks(
        schedules=tuple(schedules),
        block_of_year=tuple(owner[year] for year in years),
        changes_later=bool(later - {owner[years[-1]]}),
    )


def schedule(value: Any, role: str, domain: Domain, context: Any) -> Schedule:
    ages = context["ages"]
    if is_table(value):
        return _table(value, role, domain, context)
    if isinstance(value, list | tuple):
        return _by_age(list(value), domain, ages, None)
    if is_own(value) and not is_distribution(value):
        return _own_curve({"form": value})
    if not isinstance(value, Mapping) or "prior" in value:
        return scalar(value, domain)
    if is_own(value.get("form")):
        return _own_curve(value)
    match form := value.get("form"):
        case None:
            raise ValueError(f"expected `form`, `prior` or `file`, found {describe(list(value))}")
        case "knife-edge":
            edge = _KnifeEdge.model_validate(value).age
            return _by_age([float(age >= edge) for age in ages], domain, ages, None)
        case "by-age":
            listed = _ByAge.model_validate(value)
            return _by_age(listed.values, domain, ages, listed.last_age)
        case "scaled":
            scaled = _Scaled.model_validate(value)
            pattern = schedule(scaled.pattern, role, domain, context)
            if not isinstance(pattern, Table):
                raise ValueError("pattern must be a list of numbers or a table")
            return Scaled(pattern=pattern, scale=scaled.scale)
        case "blocks":
            return _blocks(_Blocks.model_validate(value), role, domain, context)
        case "fleet" if role == "survey selectivity":
            return FollowsFleet.model_validate(value)
        case str() if form in _CURVES:
            return _CURVES[form].model_validate(value)
    known = [name for name in _FORMS if name != "fleet" or role == "survey selectivity"]
    raise ValueError(f"unknown form '{form}'; {suggest(str(form), known)}")


def schedule_of(role: str, domain: Domain) -> PlainValidator:
    def read(value: Any, info: ValidationInfo) -> Schedule:
        return schedule(value, role, domain, info.context)

    return PlainValidator(read)


def varies_by_year(given: object) -> bool:
    table = given.pattern if isinstance(given, Scaled) else given
    if isinstance(table, Table):
        return bool(np.any(table.values != table.values[0]))
    return isinstance(given, Blocks)


Mortality = Annotated[Any, schedule_of("natural_mortality", POSITIVE)]
Weight = Annotated[Any, schedule_of("weight", NON_NEGATIVE)]
Fecundity = Annotated[Any, schedule_of("fecundity", NON_NEGATIVE)]
Maturity = Annotated[Any, schedule_of("maturity", UNIT)]
Fraction = Annotated[Any, schedule_of("fraction", UNIT)]
Selectivity = Annotated[Any, schedule_of("selectivity", NON_NEGATIVE)]
SurveySelectivity = Annotated[Any, schedule_of("survey selectivity", NON_NEGATIVE)]
