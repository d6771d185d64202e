"""A curve's parameter: a scalar, one that changes with time, or the males' change to one."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from jaxassess.errors import year_spans
from jaxassess.model.time.covariate_settings import ParameterCovariate
from jaxassess.model.time.process_settings import ParameterDeviations
from jaxassess.settings.base import Flag, Section
from jaxassess.settings.priors import (
    NON_NEGATIVE,
    POSITIVE,
    AnyScalar,
    Domain,
    NonNegativeScalar,
    PositiveScalar,
    Scalar,
    scalar,
)
from jaxassess.settings.sources import table_of
from jaxassess.settings.years import BlockYears, YearRange
from jaxassess.tables.table import Table


def _own_scalar(value: Any, info: ValidationInfo) -> Scalar:
    return scalar(value, (info.context or {})["domain"])


OwnScalar = Annotated[Scalar, PlainValidator(_own_scalar)]


class Relative(Section):
    """Another parameter, plus or times this one."""

    plus: AnyScalar | None = None
    times: NonNegativeScalar | None = None

    @model_validator(mode="after")
    def _one(self) -> "Relative":
        keys = type(self).model_fields.keys() - {"years"}
        if len(self.model_fields_set & keys) != 1:
            raise ValueError(f"give one of {', '.join(sorted(keys))}")
        return self


class BlockSettings(Relative):
    years: BlockYears
    value: OwnScalar | None = None


class TrendSettings(Section):
    """From the first of `years` to `end` in the last, in the shape of a normal distribution."""

    end: OwnScalar
    middle: AnyScalar
    width: PositiveScalar
    years: YearRange | None = None

    @model_validator(mode="after")
    def _lasts(self) -> "TrendSettings":
        if self.years is not None and self.years[0] == self.years[1]:
            raise ValueError("years: a trend needs at least two")
        return self


class Varying(Section):
    value: OwnScalar
    trend: TrendSettings | None = None
    blocks: tuple[BlockSettings, ...] = ()
    covariates: tuple[ParameterCovariate, ...] = ()
    deviations: ParameterDeviations | None = None
    log: Flag = False  # all these are of its logarithm
    offsets: Annotated[Table, table_of("offset")] | None = None
    is_positive: ClassVar[bool] = False  # its deviations then multiply it, where others add

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> "Varying":
        context = info.context or {}
        years, taken = context["years"], set[int]()
        if self.trend is not None and self.blocks:
            raise ValueError("give a trend or blocks, not both")
        for number, block in enumerate(self.blocks, start=1):
            own = {year for year in years if any(a <= year <= b for a, b in block.years)}
            if not own:
                raise ValueError(f"block {number} holds no year of the assessment")
            if own & taken:
                raise ValueError(f"year {min(own & taken)} is in two blocks")
            taken |= own
        if (table := self.offsets) is not None:
            if table.years is None or table.ages is not None:
                raise ValueError("offsets: expected one value a year")
            if (gaps := np.isnan(table.on_years(years)[:, 0])).any():
                raise ValueError(f"offsets: {year_spans(np.array(years)[gaps])} is missing")
        return self


class _PositiveVarying(Varying):
    is_positive: ClassVar[bool] = True


ParameterSettings = Scalar | Varying


def parameter(value: Any, domain: Domain, context: Any) -> ParameterSettings:
    if isinstance(value, Mapping) and "prior" not in value and Varying.model_fields.keys() & value:
        domain = Domain() if value.get("log") is True else domain
        kind = _PositiveVarying if domain.lower == 0 else Varying
        return kind.model_validate(value, context=context | {"domain": domain})
    return scalar(value, domain)


def base_value(given: ParameterSettings) -> Scalar:
    return given.value if isinstance(given, Varying) else given


class SexOffset(Relative):
    """One sex's change to the other's parameter. It can change with time."""

    plus: Annotated[Any, PlainValidator(lambda v, i: parameter(v, Domain(), i.context))] = None
    times: Annotated[Any, PlainValidator(lambda v, i: parameter(v, NON_NEGATIVE, i.context))] = None


def male_changes(
    given: Any, female: Mapping[str, Any], rest: Mapping[str, Any], read: Any, context: Any
) -> Any:
    """`male = {...}` beside the parameters of a curve. `read` checks a whole set of them."""
    if not isinstance(given, Mapping):
        raise ValueError("male: expected a table of the parameters that differ from the females'")
    relative = {
        key: SexOffset.model_validate(each, context=context)
        for key, each in given.items()
        if isinstance(each, Mapping) and {"plus", "times"} & each.keys() and "same_as" not in each
    }
    if lacking := relative.keys() - female.keys():
        raise ValueError(f"male: the females have no '{min(lacking)}' to add to or multiply")
    own = {key: each for key, each in given.items() if key not in relative}
    checked = read({**rest, **own}).parameters()
    if fixed := own.keys() - checked.keys():
        raise ValueError(f"male: '{min(fixed)}' cannot differ between the sexes")
    return relative | {key: checked[key] for key in own}


def parameter_in(domain: Domain) -> PlainValidator:
    def read(value: Any, info: ValidationInfo) -> ParameterSettings:
        return parameter(value, domain, info.context)

    return PlainValidator(read)


AnyParameter = Annotated[ParameterSettings, parameter_in(Domain())]
PositiveParameter = Annotated[ParameterSettings, parameter_in(POSITIVE)]
NonNegativeParameter = Annotated[ParameterSettings, parameter_in(NON_NEGATIVE)]
ShareParameter = Annotated[ParameterSettings, parameter_in(Domain(0.0, 1.0))]
