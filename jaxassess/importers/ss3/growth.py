"""Growth from a Stock Synthesis model."""

from typing import Any

import numpy as np

from jaxassess.importers.ss3.control import population_edges
from jaxassess.importers.ss3.data import Data
from jaxassess.importers.ss3.lines import Line
from jaxassess.importers.ss3.parameter import Setting
from jaxassess.importers.ss3.scale import FROM_LOG, SAME
from jaxassess.importers.ss3.translation import LEAST, Translation
from jaxassess.model.growth.settings import length_bins, upper_edges
from jaxassess.tables.table import Floats

OPTIONS = ("growth_model", "growth_ages", "plus_decay", "multiplied_ages", "sd_added", "spread")
MODELS = (1, 2)  # von Bertalanffy's and Richards's
_LINF_AGE, _LOGNORMAL, _LORENZEN = 999, 4, 2


def population_bins(data: Data) -> tuple[float, ...] | None:
    """Their lower edges; None if they make no sense."""
    try:
        return length_bins(population_edges(data).tolist())
    except ValueError:
        return None


def midpoints(bins: tuple[float, ...]) -> Floats:
    return (np.array(bins) + upper_edges(bins)) / 2


def is_the_females(male: Line, offsets: int) -> bool:
    is_same = male.guess == 0 and (offsets > 1 or male.record.peek("phase") < 0)
    if is_same and offsets == 1:  # whatever else its line says
        male.has_no_effect()
        return True
    return is_same and male.is_idle_at(0.0)


def _how(setting: Setting, name: str) -> Setting:
    is_extrapolated = setting.own.control.options.growth_ages[0] < 0
    least = {"young_length": -np.inf if is_extrapolated else 0.0, "richards": -np.inf}
    return setting.on(SAME, least.get(name, LEAST))


def _males(setting: Setting, lines: dict[str, Line], female: dict[str, Any]) -> dict[str, Any]:
    offsets, found = setting.own.control.options.offsets, dict[str, Any]()
    *_, young, old = lines
    for name, line in lines.items():
        if offsets == 3 and name == old:
            before = found.get(young, female[young])
            found[name] = setting.after(f"growth{'.male' * (young in found)}.{young}", before, line)
        elif is_the_females(line, offsets) or (
            offsets == 1 and name in (young, old) and line.guess < 0
        ):
            line.has_no_effect()
        elif offsets == 1:
            found[name] = _how(setting, name).varying(line)
        elif name in (young, old):
            found[name] = setting.after(f"growth.{name}", female[name], line)
        else:
            found[name] = {"times": setting.on(FROM_LOG).varying(line)}
    return {
        name: each for name, each in found.items() if isinstance(each, dict) or each != female[name]
    }


def growth(own: Translation, has_data: bool) -> dict[str, Any]:
    options, bins, setting = own.control.options, own.bins, Setting(own, has_data=has_data)
    assert bins is not None
    (young, old), decay, pattern = options.growth_ages.tolist(), options.plus_decay, options.spread
    kind = "cv" if pattern in (0, 1) else "sd"
    names = ["young_length", "linf" if old == _LINF_AGE else "old_length", "k"]
    names += [*["richards"] * (options.growth_model == 2), f"{kind}_young", f"{kind}_old"]
    female, *males = (dict(zip(names, sex["growth"], strict=True)) for sex in own.control.by_sex)
    found: dict[str, Any] = {"bins": list(bins)}
    if len(set(np.diff(bins).round(9))) == 1:
        found["bins"] = {"first": bins[0], "last": bins[-1], "width": round(bins[1] - bins[0], 9)}
    found["ages"] = [young, max(own.data.ages[-1] if old == _LINF_AGE else old, young + 1)]
    for name, line in female.items():
        if name == names[-1] and options.offsets == 3:
            found[name] = setting.after(f"growth.{names[-2]}", found[names[-2]], line)
        else:
            found[name] = _how(setting, name).varying(line)
    for lines in males:
        found["male"] = _males(setting, lines, found) or None
    (cohorts,) = own.control.other_biology["cohort growth deviation"]
    found["cohort_factor"] = (
        setting.on(SAME, LEAST).varying(cohorts) if cohorts.short_lines else None
    )
    changes = (
        any(line.short_lines for sex in own.control.by_sex for line in sex["growth"])
        or cohorts.short_lines
    )
    if changes and options.peek("mortality_type") == _LORENZEN:
        own.draft.warn("Lorenzen's natural mortality goes by the first year's growth in all years.")
    is_divided = len(own.data.seasons) > 1 or (own.data.areas > 1 and decay != -998)
    if changes and (options.growth_model == 2 or is_divided):
        own.draft.warn(
            "As growth changes, the length of the plus group is the mean of the fish in it. With "
            "seasons, areas or Richards growth, the source works it out in another way."
        )
    return found | {
        "spread_by": "length" if pattern in (0, 2) else "age",
        "lognormal": pattern == _LOGNORMAL or None,
        "sd_added": max(options.sd_added, 0.0) or None,
        "plus_group_z": "linear" if decay == -999 else decay if decay > 1e-4 else None,
        "plus_group_ages": 2 * own.data.ages[-1] if decay > 1e-4 else None,
        "plus_group_follows": False if decay == -998 else None,
        "steps": int(np.clip(own.data.options.steps, 2, 366)),
    }
