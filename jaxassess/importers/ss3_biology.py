"""Mortality, weights and fecundity at age from a Stock Synthesis model, with the sexes pooled."""

import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from jaxassess.errors import InputError
from jaxassess.importers import ss3_data
from jaxassess.importers.draft import Draft, lognormal, penalty_on_log
from jaxassess.importers.ss3_control import Parameter
from jaxassess.tables.table import Floats

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LOGNORMAL, _PLAIN_NORMAL = 3, 6  # prior types


class Biology(NamedTuple):
    settings: dict[str, Any]
    fleet_weights: list[Floats]  # [year, age] for each fleet and survey
    lengths: Floats  # [age, node]: the spread of mid-year length
    mortality: float


def over_lengths(values: Floats) -> Floats:
    return values @ (_NODE_WEIGHTS / _NODE_WEIGHTS.sum())


def positive_parameter(parameter: Parameter, draft: Draft, name: str) -> Any:
    """A number if fixed; else the same prior where we have it, or a weak one."""
    if parameter.phase < 0:
        return parameter.value
    if parameter.prior_sd > 0 and parameter.prior_type == _LOGNORMAL and abs(parameter.prior) < 50:
        return penalty_on_log(math.exp(parameter.prior), parameter.prior_sd)
    if parameter.prior_sd > 0 and parameter.prior_type == _PLAIN_NORMAL:
        return {"prior": "normal", "mean": parameter.prior, "sd": parameter.prior_sd}
    draft.note(
        f"{name} has a weak lognormal prior about its initial value, in place of the source's "
        "bounds or prior."
    )
    return lognormal(max(parameter.value, 0.05), 1.0)


def _by_sex(control: SimpleNamespace, data: SimpleNamespace) -> list[list[float]]:
    """Each sex's mortality, growth and length-weight values, with male offsets resolved."""
    count = control.mortality_count + control.growth_count
    female = [p.value for p in control.biology[: count + 2]]
    if data.sexes != 2:
        return [female]
    male = [p.value for p in control.biology[count + 6 : 2 * count + 8]]
    for i in range(count):
        male[i] = (
            (male[i] or female[i])
            if control.offsets == 1
            else female[i] * math.exp(min(male[i], 10))
        )
    return [female, male]


def _lengths(control: SimpleNamespace, values: list[float], ages: Floats) -> Floats:
    """[age, node] by von Bertalanffy's curve, which is linear before the first growth age."""
    young, old, k = values[control.mortality_count : control.mortality_count + 3]
    cv_young, cv_old = values[control.mortality_count + control.growth_count - 2 :][:2]
    first, second = control.growth_ages
    with np.errstate(all="ignore"):
        linf = old if second == 999 else young + (old - young) / -np.expm1(-k * (second - first))
        mean = linf + (young - linf) * np.exp(-k * (ages - first))
        mean = np.where(ages < first, young * (0.5 + 0.5 * ages / max(first, 1e-9)), mean)
        spread = np.interp(mean, [young, old], [cv_young, cv_old])
    cv = np.where(spread < 1, spread, spread / mean)  # a value above 1 is an sd
    return np.maximum(mean[:, None] * (1 + cv[:, None] * _NODES), 1e-3)


def _fecundity(
    control: SimpleNamespace, female: list[float], ages: Floats, spawning: float
) -> Floats:
    lengths = _lengths(control, female, ages + spawning)
    weight = female[-2] * lengths ** female[-1]
    midpoint, slope, a, b = (p.value for p in control.biology[len(female) : len(female) + 4])
    if control.maturity_option == 4:
        return control.maturity_values
    mature = 0.5 - 0.5 * np.tanh(
        0.5 * slope * ((lengths if control.maturity_option == 1 else ages[:, None]) - midpoint)
    )
    if control.maturity_option == 3:
        mature = control.maturity_values[:, None]
    with np.errstate(all="ignore"):
        eggs = (
            weight * (a + b * weight),
            a * lengths**b,
            a * weight**b,
            a + b * lengths,
            a + b * weight,
        )
    return over_lengths(mature * eggs[control.fecundity_option - 1]) * (
        ages >= control.first_mature_age
    )


def _mortality(
    draft: Draft, control: SimpleNamespace, sexes: list[list[float]], ages: Floats
) -> tuple[Any, float]:
    if control.mortality_type in (3, 4):
        by_age = control.mortality_values.reshape(len(sexes), -1).mean(axis=0)
    elif control.mortality_type == 1:
        by_age = np.mean(
            [
                np.interp(ages, control.mortality_values, sex[: control.mortality_count])
                for sex in sexes
            ],
            axis=0,
        )
    else:
        level = float(np.mean([sex[0] for sex in sexes]))
        setting = (
            level
            if control.biology[0].phase < 0
            else positive_parameter(control.biology[0], draft, "Natural mortality")
        )
        if control.mortality_type == 0:
            return setting, level
        lengths = over_lengths(
            _lengths(control, sexes[0], np.append(ages + 0.5, control.mortality_values))
        )
        draft.note("Lorenzen mortality is taken as inversely proportional to mid-year length.")
        return {
            "form": "scaled",
            "pattern": (lengths[-1] / lengths[:-1]).round(6).tolist(),
            "scale": setting,
        }, level
    if any(p.phase > 0 for p in control.biology[: control.mortality_count]):
        draft.note("Natural mortality by age is fixed at its initial values.")
    return by_age.round(6).tolist(), float(np.median(by_age))


def read(
    draft: Draft, control: SimpleNamespace, data: SimpleNamespace, control_path: Path
) -> Biology:
    ages, sexes, spawning = (
        np.array(data.ages, float),
        _by_sex(control, data),
        (data.spawning_month - 1) / 12,
    )
    female = 1.0 if data.sexes == 1 else control.biology[-1].value
    mix = [female, 1 - female] if data.sexes == 2 else [1.0]
    fleets = range(1, len(data.fleets) + 1)
    if data.sexes == 2:
        draft.note(
            "The sexes were pooled, with their mean weights and mortality. Spawning biomass "
            "counts females."
        )
    if control.empirical_weights:
        needed = [(sex + 1, fleet) for sex in range(len(mix)) for fleet in (0, *fleets)] + [(1, -2)]
        tables = ss3_data.parse_weights(
            ss3_data.beside(control_path.parent, "wtatage.ss"), data.years, data.ages, needed
        )
        stock, *others = (
            sum((share * tables[sex + 1, fleet] for sex, share in enumerate(mix)), np.zeros(1))
            for fleet in (0, *fleets)
        )
        fecundity = tables[1, -2]
    else:
        if control.growth_model != 1 or control.maturity_option > 4:
            raise InputError(
                f"{control_path}: growth model {control.growth_model} with maturity option "
                f"{control.maturity_option} cannot be "
                "represented; run Stock Synthesis once, and use its wtatage.ss_new as wtatage.ss"
            )

        def weight_at(time: float) -> Floats:
            each = [
                over_lengths(sex[-2] * _lengths(control, sex, ages + time) ** sex[-1])
                for sex in sexes
            ]
            return np.average(each, axis=0, weights=mix)[None]

        stock, others = weight_at(0.0), [weight_at(0.5)] * len(fleets)
        fecundity = _fecundity(control, sexes[0], ages, spawning)[None]
        draft.note(
            "Weights and fecundity at age were worked out from the initial growth parameters, and "
            "are fixed."
        )
    if any(p.varies for p in control.biology) or control.platoons > 1:
        draft.note("Platoons, and changes with time in the biology parameters, were dropped.")
    if control.settlement[3] != 0 or control.settlement[1] != 1:
        draft.note(
            "Recruits enter at age 0 at the start of the year, whenever the source settles them."
        )
    mortality, typical = _mortality(draft, control, sexes, ages)
    settings = {
        "natural_mortality": mortality,
        "weight": draft.schedule(stock),
        "fecundity": draft.schedule(female * fecundity),
        "spawning_time": round(spawning, 6) or None,
    }
    return Biology(settings, others, _lengths(control, sexes[0], ages + 0.5), typical)
