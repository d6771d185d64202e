"""The settings of a state-space model: random survival, and F at age as random walks."""

from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from jaxassess.settings.at_age import PositiveAtAge, read_groups
from jaxassess.settings.base import Flag, Section
from jaxassess.settings.priors import Domain, Prior, Scalar, scalar
from jaxassess.settings.years import YearRange

MEAN_RECRUITMENT_YEARS = 10  # whose mean stands for the future, where there is no curve
AS_RECRUITMENT = "recruitment"  # the group of ages whose sd of survival is that of recruitment
_NEAR_ONE = 0.9999


def _step_correlation(value: Any) -> Scalar:
    """Data often put it at 1, where the states' Hessian is singular, so an estimate stops short."""
    given = scalar(value, Domain(-1.0, 1.0))
    return given.within(Domain(-_NEAR_ONE, _NEAR_ONE)) if isinstance(given, Prior) else given


class Survival(Section):
    """Noise in the log numbers of each age after the first."""

    sd: PositiveAtAge
    bias_correction: Flag = True


class Fishing(Section):
    """Log F follows a random walk in each group of ages."""

    sd: PositiveAtAge
    groups: Annotated[tuple[int | str, ...], PlainValidator(read_groups)] | None = None
    correlation: Annotated[Scalar, PlainValidator(_step_correlation)] | None = None
    structure: Literal["ar1", "equal"] = "ar1"

    def groups_of(self, ages: range) -> tuple[int | str, ...]:
        """By default each age has its own walk, and the last two share one."""
        return self.groups or tuple(min(i, len(ages) - 1) for i in range(1, len(ages) + 1))


class Multiplier(Section):
    """The true catch of these years is the reported one times `factor`."""

    years: YearRange
    factor: PositiveAtAge
