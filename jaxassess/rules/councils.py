"""The rules of the North Pacific and Mid-Atlantic councils. The Pacific's is the 40:10 rule."""

from typing import ClassVar

import jax.numpy as jnp
from jax.scipy.special import ndtri
from pydantic import model_validator

from jaxassess.population import equilibrium
from jaxassess.population.life import TINY
from jaxassess.rules.base import CouncilRule, Evidence, Limits, Numbers
from jaxassess.rules.forty_ten import ramp
from jaxassess.settings.base import NonNegative, Proportion

TIER_3_ALPHA = 0.05  # the share of B40% at which fishing stops
CV_OF_ONE = 0.8326  # as the sd of a log
# 50 CFR 648.21: P* by B / Bmsy.
_STOCK_SIZES, _P_STARS = (0.1, 1.0, 1.5), (0.0, 0.45, 0.49)


class Tier3(CouncilRule):
    """The ABC is at F40% and the OFL at the target F. Under B40%, both fall in a line."""

    is_slow_to_compile: ClassVar[bool] = True

    abc_spr: Proportion = 0.4
    alpha: Proportion = TIER_3_ALPHA

    @model_validator(mode="after")
    def _its_own_f(self) -> "Tier3":
        if "f" in self.model_fields_set:
            raise ValueError("Tier 3 does not use `f`; its F is that of `abc_spr`")
        return self

    @staticmethod
    def limits(evidence: Evidence, given: Numbers) -> Limits:
        status, (life, curve, mean_recruits) = evidence.status, evidence.belief.reference
        kind = jnp.array(equilibrium.REFERENCE_KINDS.index("spr"))
        f = given["multiplier"] * equilibrium.reference_f(life, curve, kind, given["abc_spr"])
        goal = given["abc_spr"] * equilibrium.unfished(life).ssb * mean_recruits
        factor = ramp(status.ssb / goal, given["alpha"], 1.0)
        abc = status.catch_at(factor * f)
        return Limits(status.catch_at(factor * status.target_f), abc, abc)


class MidAtlantic(CouncilRule):
    """P* falls with the stock, against its equilibrium at the target F."""

    is_slow_to_compile: ClassVar[bool] = True

    ofl_sd: NonNegative = CV_OF_ONE

    @staticmethod
    def limits(evidence: Evidence, given: Numbers) -> Limits:
        status, (life, curve, _) = evidence.status, evidence.belief.reference
        size = status.ssb / (equilibrium.equilibrium(life, curve, status.target_f).ssb + TINY)
        p_star = jnp.interp(size, jnp.array(_STOCK_SIZES), jnp.array(_P_STARS))
        buffer = jnp.exp(given["ofl_sd"] * ndtri(jnp.maximum(p_star, 1e-12))) * (p_star > 0)
        ofl = status.catch_at(status.target_f)
        return Limits(ofl, buffer * ofl, buffer * ofl)
