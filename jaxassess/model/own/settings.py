"""The `[extra_data.*]` sections."""

from typing import Annotated, Literal

from pydantic import Field

from jaxassess.settings.base import Section
from jaxassess.settings.own import OwnFunction
from jaxassess.settings.priors import AnyScalar
from jaxassess.settings.sources import table_of
from jaxassess.tables.table import Table


class ExtraData(Section):
    """Observations by year, or by year and age, with a likelihood of the user's own."""

    data: Annotated[Table, table_of("observation")]
    distribution: OwnFunction
    parameters: dict[str, AnyScalar] = Field(default_factory=dict)
    likelihood_weight: Literal[0, 1] = 1
