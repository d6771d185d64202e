"""An import's forecast and reference points, beside those that Stock Synthesis reported."""

from collections.abc import Mapping

import jaxassess as ja

CATCH_WITHIN, POINTS_WITHIN = 0.005, 0.01
_POINTS = {"Btgt": "depletion", "SPR": "spr", "MSY": "msy", "unfished": "unfished"}


def gaps(model: ja.Model, theirs: Mapping[str, float], has_msy: bool) -> dict[str, float]:
    """Ours over theirs, less 1, by their labels. `has_msy` is false where theirs is a proxy."""
    advice, ours = ja.advise(ja.fit(model, progress=False), draws=0, progress=False), {}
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
