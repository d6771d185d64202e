"""The 40:10 rule: the full target above 40% of the unfished stock, and no catch under 10%."""

from typing import Annotated, Literal

import jax.numpy as jnp
from jax import Array
from pydantic import Field, model_validator

from jaxassess.rules.base import AtAnF, Evidence, Numbers
from jaxassess.settings.base import NonNegative, Positive


def ramp(depletion: Array, limit: Array | float, threshold: Array | float) -> Array:
    """The factor on F: 0 at `limit`, rising in a line to 1 at `threshold`."""
    return jnp.clip((depletion - limit) / (threshold - limit), 0.0, 1.0)


def catch_factor(depletion: Array, limit: Array | float, threshold: Array | float) -> Array:
    """The optimum yield, as a share of the ABC."""
    return ramp(depletion, limit, threshold) * threshold / jnp.clip(depletion, 1e-12, threshold)


class FortyTen(AtAnF):
    limit: Annotated[NonNegative, Field(lt=1)] = 0.1
    threshold: Annotated[Positive, Field(le=1)] = 0.4
    scales: Literal["catch", "f"] = "catch"

    @model_validator(mode="after")
    def _in_order(self) -> "FortyTen":
        if self.limit >= self.threshold:
            raise ValueError("limit must be below threshold")
        return self

    def numbers(self) -> dict[str, float]:
        return super().numbers() | {"scales": float(self.scales == "f")}  # 1 for the F

    @staticmethod
    def advised(evidence: Evidence, given: Numbers) -> Array:
        status = evidence.status
        corners = (status.depletion, given["limit"], given["threshold"])
        on_f = evidence.target.buffer * status.catch_at(ramp(*corners) * status.target_f)
        return jnp.where(given["scales"] > 0, on_f, status.abc * catch_factor(*corners))
