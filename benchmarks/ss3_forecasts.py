"""An import's forecast and reference points, beside those that Stock Synthesis reported."""

from collections.abc import Mapping
from pathlib import Path

import jaxassess as ja
from jaxassess.importers import convert
from jaxassess.importers.ledger import Ledger
from jaxassess.importers.ss3 import forecast_file

CATCH_WITHIN, POINTS_WITHIN = 0.005, 0.01
_POINTS = {"Btgt": "depletion", "SPR": "spr", "MSY": "msy", "unfished": "unfished"}


def gaps(folder: Path, theirs: Mapping[str, float]) -> dict[str, float]:
    """Ours over theirs, less 1, by their labels. An MSY that is not credible is left out."""
    model = convert.read("ss3", folder, at_estimates=True, verify=False)[1]
    advice, ours = ja.advise(ja.fit(model, progress=False), draws=0, progress=False), {}
    is_sought = forecast_file.parse(Ledger(), folder).options.peek("msy") == 2
    has_msy = is_sought and not advice.summary["basis"]["no_credible_msy"]
    table = advice.tables.get("projection_table")
    for row in () if table is None else table.itertuples():
        ours |= {f"ForeCatch_{row.year}": row.acl, f"OFLCatch_{row.year}": row.ofl}
    points = advice.reference_points.set_index(["point", "quantity"])["mode"]
    for label, point in _POINTS.items():
        if has_msy or point != "msy":
            ours[f"SSB_{label}"] = points[point, "ssb"]
            ours[f"Dead_Catch_{label}"] = points[point, "catch"]
    return {
        name: ours[name] / value - 1 for name, value in theirs.items() if name in ours and value
    }


def mismatches(found: Mapping[str, float]) -> list[str]:
    """The worst of each kind."""
    worst = []
    for kinds, within in (
        ("ForeCatch", CATCH_WITHIN),
        ("OFL", CATCH_WITHIN),
        (("SSB", "Dead"), POINTS_WITHIN),
    ):
        own = sorted(
            (name for name in found if name.startswith(kinds)), key=lambda n: abs(found[n])
        )
        worst += [
            f"{name} by {found[name]:+.2%}" for name in own[-1:] if not abs(found[name]) <= within
        ]
    return worst
