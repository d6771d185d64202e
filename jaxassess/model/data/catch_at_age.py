"""The catch at age of a fleet whose F is a state."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxassess.model.data.base import Prediction, View
from jaxassess.model.data.errors import Factors
from jaxassess.model.data.lognormal import Lognormal
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree


@pytree
class CatchAtAge(Lognormal):
    """What is reported is the true catch over its multiplier."""

    row_fields: ClassVar[tuple[str, ...]] = (*Lognormal.row_fields, "multipliers")

    multipliers: Factors | None = None

    def constants(self, scalars: Scalars) -> dict[str, Array]:
        found = super().constants(scalars)
        if self.multipliers is not None:
            found[f"{self.name}.log_multiplier"] = self.multipliers.logs(scalars)
        return found

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        log_multiplier = scalars.get(f"{self.name}.log_multiplier", 0.0)
        return self._about(jnp.log(view.amount + TINY) - log_multiplier, scalars)
