"""An assessment from ICES (Lowestoft) files. They hold data only, so the settings are ours."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.errors import InputError, year_spans
from jaxassess.importers import lowestoft
from jaxassess.importers.draft import Draft, lognormal
from jaxassess.importers.lowestoft import Matrix, Survey
from jaxassess.settings.gaps import fill_false_zeros
from jaxassess.tables.table import Floats

_CATCH_SD = 0.1
_MOST_SELECTIVITY_AGES = 8


def _aligned(draft: Draft, matrix: Matrix, role: str, fill: bool = True) -> Floats:
    """On the catch's years, and the next where the file has it; gaps take that age's mean."""
    if matrix.ages != draft.ages:
        raise InputError(
            f"{matrix.path}, line 4: has ages {year_spans(matrix.ages)}, but the catch has "
            f"{year_spans(draft.ages)}"
        )
    if absent := set(draft.years) - set(matrix.years):
        raise InputError(f"{matrix.path}, line 3: has no {role} for {year_spans(absent)}")
    first = draft.years[0] - matrix.years[0]
    values = matrix.values[first : first + len(draft.years) + fill].copy()
    gaps = np.isnan(values) | ((values == 0) & (role == "natural mortality"))
    if fill and gaps.any():
        for column in np.flatnonzero(gaps.all(axis=0)):
            raise InputError(
                f"{matrix.path}, line {matrix.lines[first]}: no year has {role} at age "
                f"{draft.ages[column]}"
            )
        values = np.where(gaps, np.nanmean(np.where(gaps, np.nan, values), axis=0), values)
        years = year_spans(draft.years[0] + np.flatnonzero(gaps.any(axis=1)))
        draft.note(f"Missing {role} in {years} took the mean of the other years at that age.")
    if fill and role.endswith(("weights", "maturity")):
        values, zeros = fill_false_zeros(values, "maturity" if role == "maturity" else "weight")
        if zeros.any():
            years = year_spans(draft.years[0] + np.flatnonzero(zeros.any(axis=1)))
            draft.note(
                f"Zero {role} in {years} were taken as missing, and filled from the nearest years."
            )
    return values


def _catch(draft: Draft, files: dict[str, Matrix]) -> tuple[Floats, Floats]:
    """Numbers and mean weights at age, with discards."""

    def part(kind: str) -> tuple[Floats, Floats]:
        weights = files.get(f"{kind} weights") or files.get("catch weights")
        if weights is None:
            raise InputError(
                f"{draft.source}: found no file of {kind} weights (named like cw.dat or WECA)"
            )
        numbers = _aligned(draft, files[f"{kind} numbers"], f"{kind} numbers", fill=False)
        return numbers, _aligned(draft, weights, f"{kind} weights")[: len(numbers)]

    if "catch numbers" in files:
        if "discarded weights" in files or "discarded numbers" in files:
            draft.note(
                "Landings and discards are one catch; the files that split it were not used."
            )
        return part("catch")
    numbers, weights = part("landed")
    draft.note(f"The catch is from {files['landed numbers'].path.name}.")
    if "discarded numbers" in files and np.nansum(files["discarded numbers"].values) > 0:
        discarded, their_weights = part("discarded")
        if (unknown := np.isnan(discarded).any(axis=1)).any():
            years = year_spans(draft.years[0] + np.flatnonzero(unknown))
            draft.note(
                f"Discards are missing in {years}; they were taken as none, so the catch is low."
            )
        discarded = np.nan_to_num(discarded)
        total = numbers + discarded
        mixed = (numbers * weights + discarded * their_weights) / np.where(total > 0, total, 1.0)
        draft.note("Discards were merged with the landings.")
        return total, np.where(total > 0, mixed, weights)
    return numbers, weights


def _fleet(draft: Draft, numbers: Floats, weights: Floats) -> dict[str, Any]:
    unknown = np.asarray(np.isnan(numbers).any(axis=1))
    if not np.any(numbers[~unknown] > 0):
        raise InputError(f"{draft.source}: no year has a complete catch at age")
    numbers = np.where(unknown[:, None], np.nan, numbers)
    shares = np.nanmean(numbers / np.maximum(numbers.sum(axis=1, keepdims=True), 1e-300), axis=0)
    # As in SAM's defaults, the two oldest ages share one selectivity.
    count = max(min(len(draft.ages) - 1, max(_MOST_SELECTIVITY_AGES, int(shares.argmax()) + 3)), 1)
    full = min(int(shares.argmax()) + 2, count - 1)
    values = [1.0 if age == full else lognormal(1.0, 2.0, start=0.5) for age in range(count)]
    fleet = {
        "catch": draft.table(np.sum(numbers * weights, axis=1)),
        "catch_sd": _CATCH_SD,
        "weight": draft.schedule(weights),
        "selectivity": {"form": "by-age", "last_age": draft.ages[count - 1], "values": values},
        "selectivity_deviations": {
            "process": "ar1",
            "sd": lognormal(0.5, 0.7),
            "correlation": {"prior": "beta", "a": 9, "b": 2},
            "age_correlation": {"prior": "beta", "a": 2, "b": 2},
            "age_range": [draft.ages[0], draft.ages[count - 1]],
        },
        "ages": {
            "file": draft.table(numbers, draft.ages, True),
            "likelihood": "multivariate-logistic",
            "sd": lognormal(0.4, 0.7),
        },
    }
    if unknown.any():
        fleet["unknown_catch_years"] = (draft.years[0] + np.flatnonzero(unknown)).tolist()
        draft.note(
            f"The catch of {year_spans(draft.years[0] + np.flatnonzero(unknown))} is unknown, so "
            "F is estimated there."
        )
    return fleet


def _survey(draft: Draft, survey: Survey) -> dict[str, Any] | None:
    years = range(draft.years[0], draft.years[-1] + 2)
    if outside := set(survey.years) - set(years):
        draft.note(
            f"Survey {survey.name}: {year_spans(outside)} dropped, being outside the years of the "
            "catch."
        )
    values = np.full((len(years), survey.values.shape[1]), np.nan)
    for year in set(survey.years) & set(years):
        values[year - years[0]] = survey.values[year - survey.years[0]]
    settings: dict[str, Any] = {"units": "ssb"}
    ages = None
    if survey.ages is not None:
        ages = [age for age in survey.ages if age in draft.ages]
        older = [i for i, age in enumerate(survey.ages) if age >= draft.ages[-1]]
        if len(ages) < len(survey.ages):
            draft.note(
                f"Survey {survey.name}: ages past the plus group joined it; any before the first "
                "age were dropped."
            )
        if ages and older:
            values[:, older[0]] = values[:, older].sum(axis=1)
        values = values[:, [survey.ages.index(age) for age in ages]]
        settings = {"units": "numbers", "timing": round(float(survey.timing), 6)}
        if ages and ages[-1] < draft.ages[-1]:
            settings["plus_group"] = False
    if zeros := int(np.sum(values == 0)):
        draft.note(
            f"Survey {survey.name}: {zeros} zeros were dropped, since a lognormal index cannot be "
            "zero."
        )
    if np.sum(np.any(values > 0, axis=1)) < 2:
        draft.note(
            f"Survey {survey.name} was dropped: it has fewer than two years that can be used."
        )
        return None
    return {
        "index": draft.table(np.where(values > 0, values, np.nan), ages),
        **settings,
        "sd": lognormal(0.4, 0.7),
    }


def read(path: Path) -> Draft:
    paths, survey_paths, others = lowestoft.find_files(path)
    for role in ("stock weights", "natural mortality", "maturity"):
        if role not in paths:
            endings = lowestoft.ROLES[role]
            raise InputError(
                f"{path}: found no file of {role} (named like {endings[0]}.dat or "
                f"{endings[1].upper()})"
            )
    if "catch numbers" in paths:  # the files that only split it are not needed
        paths = {
            role: p for role, p in paths.items() if not role.startswith(("landed", "discarded"))
        } | {role: p for role, p in paths.items() if role == "discarded weights"}
    files = {role: lowestoft.read_matrix(p, role) for role, p in paths.items()}
    if (catch := files.get("catch numbers") or files.get("landed numbers")) is None:
        raise InputError(f"{path}: found no file of catch numbers (named like cn.dat or CANUM)")
    draft = Draft(path, catch.path.resolve().parent.name, catch.years, catch.ages)
    draft.note(
        "These files hold data and no settings, so every setting is a default to review: the last "
        "age as a plus "
        f"group, a log sd of {_CATCH_SD} on the catch, selectivity that drifts with time, and "
        "weak priors."
    )
    if others:
        draft.note(f"Not used: {', '.join(p.name for p in others)}.")
    names = {
        "natural_mortality": "natural mortality",
        "weight": "stock weights",
        "maturity": "maturity",
        "fishing_before_spawning": "F before spawning",
        "natural_before_spawning": "M before spawning",
    }
    biology = {
        key: _aligned(draft, files[role], role) for key, role in names.items() if role in files
    }
    if len(biology) < len(names):
        draft.note(
            "A file of mortality before spawning is missing, so that share is taken as zero."
        )
    if draft.ages[0] == 0 and biology["maturity"][:, 0].any():
        draft.note("Fish of age 0 do not spawn here, though the maturity file says that some do.")
    numbers, weights = _catch(draft, files)
    draft.settings = {
        "biology": {
            key: draft.schedule(values)
            for key, values in biology.items()
            if values.any() or "before" not in key
        },
        "recruitment": {"form": "beverton-holt", "sd": lognormal(0.6, 0.7)},
        "initial": {"f": lognormal(0.3, 1.0), "sd": 1.5},
        "fit": {"method": "laplace"},
        "fleets": {"fishery": _fleet(draft, numbers, weights)},
        "surveys": {},
    }
    draft.lead(
        np.nanmean(np.sum(numbers * weights, axis=1)),
        float(np.median(biology["natural_mortality"])),
    )
    for survey_path in survey_paths:
        surveys, promised = lowestoft.read_surveys(survey_path)
        if promised not in (None, len(surveys)):
            draft.note(
                f"{survey_path.name} promises {promised} surveys on line 2 but holds "
                f"{len(surveys)}. Is it whole?"
            )
        for survey in surveys:
            if (settings := _survey(draft, survey)) is not None:
                draft.settings["surveys"][
                    draft.free_name(survey.name, draft.settings["surveys"])
                ] = settings
    if not draft.settings["surveys"]:
        draft.note("No survey was found, so recent stock sizes will be poorly known.")
    return draft
