"""The catch at age of a fleet whose F is a state."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.model.data.base import Prediction, View
from jaxassess.model.data.lognormal import Lognormal
from jaxassess.model.parameters import by_age
from jaxassess.model.parameters.by_age import Names
from jaxassess.model.time.process import Deviations, Scalars
from jaxassess.population.life import TINY
from jaxassess.population.pytree import pytree, static


@pytree
class CatchAtAge(Lognormal):
    """What is reported is the true catch over its multiplier."""

    row_fields: ClassVar[tuple[str, ...]] = (*Lognormal.row_fields, "multiplied_years")

    multiplied_years: Float[Array, "year multiplier"] | None = None
    multipliers: Names = static(default=())  # [multiplier, age], flattened

    def constants(self, scalars: Scalars) -> dict[str, Array]:
        found = super().constants(scalars)
        if self.multiplied_years is not None:
            logs = jnp.log(by_age.values(scalars, self.multipliers)).reshape(-1, self.mask.shape[1])
            found[f"{self.name}.log_multiplier"] = self.multiplied_years @ logs
        return found

    def predict(self, view: View, scalars: Scalars, deviations: Deviations) -> Prediction:
        log_multiplier = scalars.get(f"{self.name}.log_multiplier", 0.0)
        return self._about(jnp.log(view.amount + TINY) - log_multiplier, scalars)
