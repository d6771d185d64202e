"""From checked settings to a `Problem`."""

import dataclasses
from typing import Any

import numpy as np

from jaxassess.model import build_observers, priors, starts
from jaxassess.model.frame import Frame
from jaxassess.model.layout import DETAIL, STRUCTURE, VARIANCE, Built, Entry
from jaxassess.model.problem import Biology, Initial, Leading, Pin, Problem
from jaxassess.model.processes import SPLIT, Process, Ref
from jaxassess.settings.assessment import PRODUCTIVITIES, SCALES, Assessment
from jaxassess.settings.priors import Domain, Prior
from jaxassess.settings.schedules import VonBertalanffy
from jaxassess.tables.table import Floats, Table

_CHEAP_TO_PIN = ("steepness", "r0", "ssb0", "final_depletion")


def _biology(frame: Frame) -> Biology:
    given = frame.settings.biology
    if given.survival is not None:
        one = frame.schedule("weight", 1.0)
        return Biology(
            natural_mortality=frame.schedule("survival", given.survival, phase=STRUCTURE),
            weight=one,
            fecundity=(one,),
            before_spawning=None,
            mortality_is_survival=True,
        )
    mortality = frame.schedule(
        "natural_mortality", given.natural_mortality, deviations=given.natural_mortality_deviations
    )
    named = {
        name: frame.schedule(name, spec)
        for name in ("weight", "spawning_weight", "maturity", "fecundity")
        if (spec := getattr(given, name)) is not None
    }
    factors = [named["fecundity"]] if "fecundity" in named else []
    factors = factors or [named.get("spawning_weight", named["weight"]), named["maturity"]]
    parts = {
        name: getattr(given, name)
        for name in ("natural_before_spawning", "fishing_before_spawning")
    }
    before: Any = None
    if given.spawning_time > 0 or any(part is not None for part in parts.values()):
        before = tuple(
            frame.schedule(name, given.spawning_time if part is None else part)
            for name, part in parts.items()
        )
    return Biology(
        natural_mortality=mortality,
        weight=named["weight"],
        fecundity=tuple(factors),
        before_spawning=before,
    )


def _leading(frame: Frame, catch: float, weight: float) -> Leading:
    settings, given = frame.settings, frame.settings.leading
    guesses = {"msy": 2 * catch, "ssb0": 30 * catch, "r0": 30 * catch / weight}
    guesses |= {"fmsy": 0.2, "steepness": 0.7, "kappa": 10.0}

    def lead(name: str) -> tuple[str, Ref]:
        value = getattr(given, name)
        if (
            name == "steepness"
            and isinstance(value, Prior)
            and settings.recruitment.form != "ricker"
        ):
            value = value.within(Domain(0.2, 1.0))
        return name, frame.layout.scalar(
            name, 1.0 if value is None else value, guesses[name], STRUCTURE
        )

    first = settings.years[0]
    return Leading(
        years=frame.year_weights(given.years or (first, first)),
        form="ricker" if settings.recruitment.form == "ricker" else "beverton-holt",
        scale=lead(given.given(SCALES)[0]),
        productivity=lead((given.given(PRODUCTIVITIES) or ["steepness"])[0]),
        prior_space=given.prior_space,
    )


def _split(frame: Frame) -> tuple[Ref, Ref, bool] | None:
    if (given := frame.settings.variance) is None:
        return None
    total = "total_variance" if given.total_variance is not None else "inverse_total_sd"
    return (
        frame.layout.scalar("variance.observation_share", given.observation_share, 0.25, VARIANCE),
        frame.layout.scalar(f"variance.{total}", getattr(given, total), 1.0, VARIANCE),
        total == "total_variance",
    )


def _recruitment(frame: Frame) -> int | None:
    settings, given = frame.settings, frame.settings.recruitment
    if not settings.recruitment_varies:
        return None
    sd, by_year = Ref(SPLIT, 1), None
    if isinstance(given.sd, Table):
        by_year = frame.table(given.sd)[:, 0] * np.ones(frame.rows)
        sd = frame.layout.scalar("recruitment.sd", by_year[-1], 0.0, VARIANCE)  # it holds in future
    elif given.sd is not None:
        sd = frame.layout.scalar("recruitment.sd", given.sd, 0.6, VARIANCE)
    first = settings.years[0] + (settings.initial.sd is None)
    at = frame.process("recruitment_deviations", "recruitment", given, sd, first)
    if by_year is not None:
        frame.processes[at] = dataclasses.replace(
            frame.processes[at], relative_sd=by_year / by_year[-1]
        )
    return at


def _initial(frame: Frame, catch: Floats, shares: Any) -> Initial:
    given, f, process = frame.settings.initial, None, None
    if not isinstance(given.f, str) and given.f != 0:
        f = frame.layout.scalar("initial.f", given.f, 0.05, STRUCTURE)
    if given.sd is not None:
        entries = [Entry(f"initial_deviations[{age}]", 0.0, DETAIL, True) for age in frame.ages[1:]]
        active: Any = np.ones(len(entries))
        process = len(frame.processes)
        frame.processes.append(
            Process(
                active=active,
                name="initial_deviations",
                kind="independent",
                offset=frame.layout.block(entries),
                first_row=1,
                length=frame.columns,
                columns=1,
                sd=frame.layout.scalar("initial.sd", given.sd, 1.0, VARIANCE),
            )
        )
    early = build_observers.shares_of(catch[:1])
    split = shares if early is None else early
    return Initial(split=split, f=f, first_year_f=given.f == "first-year", process=process)


def _typical_weight(settings: Assessment) -> float:
    weight = settings.biology.weight
    if isinstance(weight, Table):
        return float(np.nanmean(weight.values))
    if isinstance(weight, VonBertalanffy):
        a, linf, b = (
            (v.start or v.typical or 1.0) if isinstance(v, Prior) else v
            for v in (weight.a, weight.linf, weight.b)
        )
        return float(0.4 * a * linf**b)
    return weight if isinstance(weight, float) else 1.0


def build(
    settings: Assessment, last_year: int | None = None, pad_to: tuple[int, int] | None = None
) -> Built:
    """`last_year` peels the data back to it; `pad_to` is a number of years and of ages."""
    years, ages = pad_to or (len(settings.year_range), len(settings.age_range))
    last_year = settings.years[1] if last_year is None else last_year
    frame = Frame(settings, last_year, years + 1, ages, padded=pad_to is not None)
    catch, weight = build_observers.catch_matrix(frame), _typical_weight(settings)
    units = [weight if fleet.units == "numbers" else 1.0 for fleet in settings.fleets.values()]
    totals = np.nansum(catch * units, axis=1)
    typical_catch = float(totals[totals > 0].mean()) if np.any(totals > 0) else 1.0

    leading, biology = _leading(frame, typical_catch, weight), _biology(frame)
    recruitment = _recruitment(frame)
    fleets, catches = build_observers.fleets(frame)
    surveys = tuple(build_observers.survey(frame, *item) for item in settings.surveys.items())
    initial, split = _initial(frame, catch, catches.shares[0]), _split(frame)

    layout, count = frame.layout, len(frame.layout.scalars)
    arrays: dict[str, Any] = {
        "ages": 1.0 * frame.ages,
        "last_year": 1.0 * (frame.years == last_year),
        "derived_priors": priors.coefficients(list(settings.priors.values())),
    }
    lagged = settings.dynamics == "lagged"
    problem = Problem(
        **arrays,
        scalars=layout.scalar_arrays(split),
        biology=biology,
        leading=leading,
        initial=initial,
        catches=catches,
        fleets=tuple(dataclasses.replace(f, f_offset=f.f_offset + count) for f in fleets),
        surveys=surveys,
        processes=tuple(dataclasses.replace(p, offset=p.offset + count) for p in frame.processes),
        pin=idle_pin(count, _CHEAP_TO_PIN),
        derived_prior_names=tuple(settings.priors),
        recruitment_process=recruitment,
        bias_correction=settings.recruitment.bias_correction
        and settings.recruitment.process != "random-walk",
        harvest="lagged" if lagged else settings.harvest,
        plus_group=settings.plus_group,
        # The lagged model's recruits join the stock at the end of the year in which they reach it.
        lag=settings.ages[0] + lagged,
        baranov_steps=settings.fit.baranov_steps or (6 if len(fleets) == 1 else 8),
        marginal=settings.fit.method == "laplace",
    )
    candidates = starts.candidates(layout.scalars, layout.entries, typical_catch, weight)
    return Built(
        settings, problem, tuple(layout.scalars), tuple(layout.entries), candidates, last_year
    )


def conditioned_on_catch(built: Built, rows: Any = True) -> Problem:
    """The problem with every observed catch in `rows` taken as known, even one that has error."""
    problem, catches = built.problem, built.problem.catches
    if catches.estimated is None:
        return problem
    none = np.zeros((len(problem.last_year), 1))
    seen = [
        none if f.catch is None else f.catch.mask * np.exp(f.catch.log_observed)
        for f in problem.fleets
    ]
    catch: Any = np.hstack(seen) * np.reshape(rows, (-1, 1))
    known = catch if catches.known is None else catch + catches.known
    changed = dataclasses.replace(catches, known=known, estimated=catches.estimated * (catch == 0))
    return dataclasses.replace(problem, catches=changed)


def idle_pin(scalars: int, derived: tuple[str, ...]) -> Pin:
    zeros: Any = np.zeros(scalars + len(derived))
    return Pin(choice=zeros, target=zeros[0], stiffness=zeros[0], derived=derived)
