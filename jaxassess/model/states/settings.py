"""The settings of a state-space model: random survival, F that walks, and biology."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, model_validator

from jaxassess.settings.at_age import PositiveAtAge, read_groups
from jaxassess.settings.base import Flag, NonNegative, Section
from jaxassess.settings.priors import (
    POSITIVE,
    AnyScalar,
    CorrelationScalar,
    Domain,
    PositiveScalar,
    Prior,
    Scalar,
    scalar,
)
from jaxassess.settings.sources import table_of
from jaxassess.settings.years import YearRange
from jaxassess.tables.table import Table

MEAN_RECRUITMENT_YEARS = 10  # whose mean stands for the future, where there is no curve
AS_RECRUITMENT = "recruitment"  # the group of ages whose sd of survival is that of recruitment
KNOWN_CATCH_SD = 0.01  # F is a state, so no catch can be exact
NEAR_ONE = 0.9999
_FLAT = Prior(prior="flat")


def _step_correlation(value: Any) -> Scalar:
    """Data often put it at 1, where the states' Hessian is singular, so an estimate stops short."""
    given = scalar(value, Domain(-1.0, 1.0))
    return given.within(Domain(-NEAR_ONE, NEAR_ONE)) if isinstance(given, Prior) else given


class Survival(Section):
    """Noise in the log numbers of each age after the first."""

    sd: PositiveAtAge
    bias_correction: Flag = True


class SeparableSettings(Section):
    """The groups' mean log F, its level, is AR(1); and so is each group's distance from that."""

    level_sd: PositiveScalar = _FLAT.within(POSITIVE)
    level_persistence: CorrelationScalar = _FLAT.within(Domain(-1.0, 1.0))
    level_drift: AnyScalar = _FLAT
    persistence: CorrelationScalar = _FLAT.within(Domain(-1.0, 1.0))
    drift: tuple[AnyScalar, ...] | None = None  # for each group but the last


class Fishing(Section):
    """Log F follows a random walk in each group of ages."""

    sd: PositiveAtAge
    groups: Annotated[tuple[int | str, ...], PlainValidator(read_groups)] | None = None
    correlation: Annotated[Scalar, PlainValidator(_step_correlation)] | None = None
    structure: Literal["ar1", "equal"] = "ar1"
    separable: SeparableSettings | None = None

    @model_validator(mode="after")
    def _one_structure(self) -> "Fishing":
        if self.separable and self.model_fields_set & {"correlation", "structure"}:
            raise ValueError("`separable` replaces `correlation` and `structure`")
        if self.separable and not isinstance(self.sd, float | Prior):
            raise ValueError("with `separable`, give one `sd` for all ages")
        return self


class Multiplier(Section):
    """A factor by age, for some years."""

    years: YearRange
    factor: PositiveAtAge


class FieldSettings(Section):
    """A weight, a maturity or an M that is random by year and age, and fitted to its `data`."""

    form: str
    data: Table
    mean: Any = None  # by age; by default each age has its own
    sd: PositiveScalar = _FLAT.within(POSITIVE)
    year_link: PositiveScalar = _FLAT.within(POSITIVE)
    cohort_link: PositiveScalar = _FLAT.within(POSITIVE)
    oldest_link: PositiveScalar | None = None
    data_sd: PositiveAtAge | None = None  # of the logs
    precision: PositiveScalar | None = None  # of a maturity's beta distribution
    likelihood_weight: NonNegative = 1.0


class SummedCatch(Section):
    """What several fleets caught together: in numbers at age, or a total by weight."""

    data: Annotated[Table, table_of("catch")]
    fleets: Annotated[tuple[str, ...], Field(min_length=1)] | None = None  # by default, all
    likelihood_weight: NonNegative = 1.0
