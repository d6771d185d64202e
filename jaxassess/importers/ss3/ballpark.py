"""Stock Synthesis's ballpark F, which is an index of F with one value."""

import numpy as np

from jaxassess.importers.ledger import Record
from jaxassess.importers.ss3.translation import Translation

_NAME = "ballpark_F"
_WEIGHTED_BY_NUMBERS = 4  # as the units of their reported F


def add_ballpark(own: Translation, starter: Record) -> None:
    """One that we have no index for is left to be listed as dropped."""
    options, surveys, oldest = own.control.options, own.draft.settings["surveys"], own.data.ages[-1]
    if not (weight := own.weight("ballpark")):
        options.has_no_effect("ballpark_year")
        return
    given = starter.peek("f_ages", [oldest // 2] * 2)
    young, old = (int(age) if 0 <= age <= oldest - 2 else oldest - 2 for age in given)
    is_plain = young == old or (young < old and starter.peek("f_units") != _WEIGHTED_BY_NUMBERS)
    is_sound = options.peek("ballpark_year") in own.years and options.ballpark > 0
    if not (is_plain and is_sound and own.is_continuous) or _NAME in surveys:
        return
    values = np.where(np.equal(own.years, options.ballpark_year), options.ballpark, np.nan)
    surveys[_NAME] = {
        "index": own.draft.table(values),
        "units": "realised-f",
        "age_range": [young, old],
        "catchability": 1 / (old - young + 1),
        "sd": 1.0,
        "likelihood_weight": None if weight == 1 else weight,
    }
    own.components[f"surveys.{_NAME}.index"] = "F_Ballpark"
