"""A constant F, and a constant catch."""

from typing import ClassVar

from jax import Array

from jaxassess.rules.base import AtAnF, Evidence, HarvestRule, Numbers
from jaxassess.settings.base import NonNegative


class ConstantF(AtAnF):
    @staticmethod
    def advised(evidence: Evidence, given: Numbers) -> Array:
        return evidence.status.abc


class ConstantCatch(HarvestRule):
    needs_the_stock: ClassVar[bool] = False

    catch: NonNegative

    @staticmethod
    def advised(evidence: Evidence, given: Numbers) -> Array:
        return given["catch"]
