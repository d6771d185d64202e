"""How much each of a Stock Synthesis model's data sets counts."""

from jaxassess.importers.ss3.control import Control
from jaxassess.importers.ss3.data import ListedFleet

# Their numbers in the lists of variance adjustments and of lambdas.
_ADJUSTED = {
    "index": 1,
    "discards": 2,
    "mean body size": 3,
    "length data": 4,
    "age data": 5,
    "mean size at age": 6,
}
_WEIGHTED = _ADJUSTED | {"mean size at age": 7, "catch": 8, "equilibrium catch": 9}


def adjustment(control: Control, fleet: ListedFleet, kind: str) -> float:
    """What is added to the errors of the first three kinds, or multiplies the others' sizes."""
    found = 0.0 if _ADJUSTED[kind] <= 3 else 1.0
    for row in control.adjustments:
        if (row.kind, row.fleet) == (_ADJUSTED[kind], fleet.number):
            found = row.value
    return found


def weight(control: Control, fleet: ListedFleet, kind: str) -> float | None:
    """The lambda of the last phase; None if it is 1."""
    found, last = 1.0, control.options.lambda_phases
    for row in sorted(control.lambdas, key=lambda row: row.phase):
        if (row.kind, row.fleet) == (_WEIGHTED[kind], fleet.number):
            found = row.value if row.phase <= max(last, 1) else found
            row.has_no_effect()  # beyond that
    return None if found == 1 else max(found, 0.0)
