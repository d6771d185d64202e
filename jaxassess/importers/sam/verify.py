"""An imported model, run at SAM's estimates and compared with its results."""

from pathlib import Path

import numpy as np

from jaxassess.importers.draft import Draft
from jaxassess.inference import evaluate, mode
from jaxassess.inference.state_space import search
from jaxassess.model.assessment import read_model, setup_of
from jaxassess.tables.table import Floats

OBJECTIVE_TOLERANCE, SSB_TOLERANCE = 1e-3, 1e-3


def add_verdict(draft: Draft, objective: float, ssb: Floats) -> bool:
    """Whether they agree. The few scalars that have no counterpart of SAM's are fitted."""
    setup = setup_of(read_model(draft.given(), str(draft.source), Path()))
    mode.compile_programs(setup)

    def compared(moving: list[bool]) -> tuple[list[str], Floats]:
        found = search.search(setup, mode.ranked_starts(setup)[0], np.array(moving, bool))[0]
        ours = evaluate.evaluate(setup.problem, np.asarray(found.x)[None])[0].series["ssb"][0]
        gaps, difference = np.abs(ours[: len(ssb)] / ssb - 1), float(found.value) - objective
        mismatches = []
        if not abs(difference) <= OBJECTIVE_TOLERANCE:
            mismatches.append(f"the objective by {difference:+.4f}")
        if not np.all(gaps <= SSB_TOLERANCE):
            mismatches.append(f"SSB by {gaps.max():.2%}, in {draft.years[0] + int(gaps.argmax())}")
        return mismatches, gaps

    where = "at the source's estimates"
    mismatches, gaps = compared([p.active and p.prior.start is None for p in setup.scalars])
    if mismatches:  # an estimate that ran off to its bound cannot be started from exactly
        left, gaps = compared([each.active for each in setup.scalars])
        if left:
            draft.warn(
                f"At the source's estimates, this model differs from {draft.source.name}: "
                f"{'; '.join(mismatches)}."
            )
            return False
        where = "refitted from the source's estimates"
    of_ssb = f", and SSB to {gaps.max():.3%}" if len(gaps) else ""
    draft.notes.insert(
        0,
        f"Checked: {where}, the objective matches {draft.source.name} "
        f"({objective:.4f}) to {OBJECTIVE_TOLERANCE:g}{of_ssb}.",
    )
    return True
