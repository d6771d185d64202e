"""The 40:10 rule: the full target above 40% of the unfished stock, and no catch under 10%."""

from typing import Annotated, get_args

import jax.numpy as jnp
from jax import Array
from pydantic import Field, model_validator

from jaxassess.rules.base import CouncilRule, Evidence, Limits, Numbers
from jaxassess.settings.advice import RuleForm
from jaxassess.settings.base import NonNegative, Positive

FORMS: tuple[RuleForm, ...] = get_args(RuleForm)


def ramp(depletion: Array, limit: Array | float, threshold: Array | float) -> Array:
    """The factor on F: 0 at `limit`, rising in a line to 1 at `threshold`."""
    return jnp.clip((depletion - limit) / (threshold - limit), 0.0, 1.0)


def catch_factor(depletion: Array, limit: Array | float, threshold: Array | float) -> Array:
    """The optimum yield, as a share of the ABC."""
    return ramp(depletion, limit, threshold) * threshold / jnp.clip(depletion, 1e-12, threshold)


class FortyTen(CouncilRule):
    limit: Annotated[NonNegative, Field(lt=1)] = 0.1
    threshold: Annotated[Positive, Field(le=1)] = 0.4
    scales: RuleForm = "catch"

    @model_validator(mode="after")
    def _in_order(self) -> "FortyTen":
        if self.limit >= self.threshold:
            raise ValueError("limit must be below threshold")
        return self

    def numbers(self) -> dict[str, float]:
        return super().numbers() | {"scales": float(FORMS.index(self.scales))}

    @staticmethod
    def limits(evidence: Evidence, given: Numbers) -> Limits:
        status, target = evidence.status, evidence.target
        corners = (status.depletion, given["limit"], given["threshold"])
        on_catch, on_f, is_off = (given["scales"] == FORMS.index(n) for n in ("catch", "f", "none"))
        factor = jnp.where(is_off, 1.0, jnp.where(on_f, ramp(*corners), catch_factor(*corners)))
        at_less_f = target.buffered(status.catch_at, factor * status.target_f)
        acl = jnp.where(on_catch | is_off, status.abc * factor, at_less_f)
        return Limits(status.catch_at(status.target_f), status.abc, acl)
