"""The years and ages on which a problem is laid out, and its schedules and processes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxassess.model import starts
from jaxassess.model.layout import DETAIL, VARIANCE, Entry, Layout
from jaxassess.model.processes import Process, Ref
from jaxassess.model.schedules import Schedule, Shape
from jaxassess.settings import schedules as given
from jaxassess.settings.assessment import Assessment
from jaxassess.settings.priors import Prior, Scalar
from jaxassess.tables.table import Floats, Table

_ADDITIVE = ("a50", "a50_down", "peak")


@dataclass
class Frame:
    """Shapes stay those of the whole model in a peel, and may be padded beyond it.

    Years after `last_year` hold no data and repeat its schedules. Padded ages copy the plus
    group and are lumped with it in every observation, which changes no result.
    """

    settings: Assessment
    last_year: int
    rows: int
    columns: int
    padded: bool
    layout: Layout = field(default_factory=Layout)
    processes: list[Process] = field(default_factory=list)

    @property
    def years(self) -> Any:
        return self.settings.years[0] + np.arange(self.rows)

    @property
    def ages(self) -> Any:
        return np.minimum(self.settings.ages[0] + np.arange(self.columns), self.settings.ages[1])

    @property
    def is_peel(self) -> bool:
        return self.last_year < self.settings.years[1]

    def observations(self, values: Floats, by_age: bool = False) -> Any:
        """[year, ...] observations on this frame; NaN where a peel or padding has none."""
        extra = [(0, self.rows - len(values))] + [(0, 0)] * (values.ndim - 1)
        if by_age:
            extra[1] = (0, self.columns - values.shape[1])
        padded = np.pad(values, extra, constant_values=np.nan)
        if self.is_peel:
            padded[self.years > self.last_year] = np.nan
        return padded

    def year_weights(self, span: tuple[int, int]) -> Any:
        """Equal weights on a span, which moves back if a peel ends before it does."""
        back = max(span[1] - self.last_year, 0)
        inside = (self.years >= span[0] - back) & (self.years <= span[1] - back)
        return inside / inside.sum()

    def table(self, table: Table) -> Any:
        values = table.values
        if table.years is not None:
            last = self.last_year
            if not self.is_peel and last + 1 in table.years:
                last += int(not np.isnan(values[table.years.index(last + 1)]).any())
            steady = not given.varies_by_year(table)
            years = self.years[:1] if steady else np.minimum(self.years, last)
            values = values[np.searchsorted(table.years, years)]
        return values if table.ages is None else values[:, self.ages - table.ages[0]]

    def _shape(self, name: str, spec: Any, guess: Any, phase: int, active: bool) -> Shape:
        def scalar(key: str, value: Scalar, start: float) -> Ref:
            return self.layout.scalar(key, value, start, phase, active)

        level = 0.2 if name == "natural_mortality" else 0.7
        if isinstance(spec, Table):
            return Shape(table=self.table(spec))
        if isinstance(spec, given.Scaled):
            scale = scalar(f"{name}.scale", spec.scale, 1.0)
            return Shape(table=self.table(spec.pattern), form="constant", parameters=(scale,))
        if isinstance(spec, given.Curve):
            refs = tuple(
                scalar(
                    f"{name}.{key}", value, starts.curve_guess(key, self.settings.age_range, guess)
                )
                for key, value in spec.parameters().items()
            )
            return Shape(form=spec.form, parameters=refs)
        if isinstance(spec, given.ByAge):
            first = self.settings.ages[0]
            positions = [
                scalar(f"{name}.{first + i}", value, level).position
                if isinstance(value, Prior)
                else -1
                for i, value in enumerate(spec.values)
            ]
            fixed: Any = np.array([0.0 if isinstance(v, Prior) else v for v in spec.values])
            picks = np.minimum(self.ages - first, len(fixed) - 1)
            return Shape(
                table=fixed[None, picks], estimated_at_age=tuple(positions[i] for i in picks)
            )
        return Shape(form="constant", parameters=(scalar(name, spec, level),))

    def schedule(
        self,
        name: str,
        spec: Any,
        *,
        phase: int = DETAIL,
        active: bool = True,
        deviations: given.Deviations | None = None,
        proportions: Floats | None = None,
    ) -> Schedule:
        """`proportions` are ages sampled under this schedule, from which its start is guessed."""
        parts, names, blocks = [spec], [name], None
        if isinstance(spec, given.Blocks):
            parts = list(spec.schedules)
            names = [f"{name}.block{i + 1}" for i in range(len(parts))]
            owner = np.array(spec.block_of_year)[
                np.minimum(self.years, self.last_year) - self.years[0]
            ]
            blocks = 1.0 * (owner == np.arange(len(parts))[:, None])[:, :, None]
        shapes = tuple(
            self._shape(
                key, part, proportions, phase, active and (blocks is None or blocks[i].any())
            )
            for i, (key, part) in enumerate(zip(names, parts, strict=True))
        )
        if deviations is None:
            return Schedule(shapes=shapes, blocks=blocks)
        on, varied, spread, labels = getattr(deviations, "on", None), None, None, None
        if on == "ages":
            low, high = getattr(deviations, "age_range", None) or self.settings.ages
            labels = range(low, high + 1)
            spread = 1.0 * (np.array(labels)[:, None] == np.clip(self.ages, low, high))
        elif on is not None:
            varied = (tuple(list(part.parameters()).index(on) for part in parts), on in _ADDITIVE)
        process = self.yearly(f"{name}_deviations", deviations, active, labels)
        return Schedule(shapes=shapes, blocks=blocks, spread=spread, process=process, varied=varied)

    def yearly(
        self, name: str, spec: given.Deviations, active: bool, ages: range | None = None
    ) -> int:
        sd = self.layout.scalar(f"{name}.sd", spec.sd, 0.2, VARIANCE, active)
        first = self.settings.years[0] + (spec.process == "random-walk")
        return self.process(name, name, spec, sd, first, active, ages)

    def process(
        self,
        name: str,
        key: str,
        spec: given.Process,
        sd: Ref,
        default_first: int,
        active: bool = True,
        ages: range | None = None,
    ) -> int:
        """Add deviations by year, through the year after the data unless `spec` names years."""
        first, last = spec.years or (default_first, int(self.years[-1]))
        years = np.arange(first, (self.years[-1] if self.padded else last) + 1)
        # Deviations that were set to stop with the data do so in a peel too.
        end = min(self.last_year + (last > self.settings.years[1]), last)
        used: Any = 1.0 * (active & (years <= end))
        labels = [""] if ages is None else [f", {age}" for age in ages]
        entries = [
            Entry(f"{name}[{year}{label}]", 0.0, DETAIL, bool(flag))
            for year, flag in zip(years, used, strict=True)
            for label in labels
        ]

        def correlation(setting: str) -> Ref | None:
            value = getattr(spec, setting, None)
            if value is None:
                return None
            return self.layout.scalar(f"{key}.{setting}", value, 0.3, VARIANCE, active)

        self.processes.append(
            Process(
                active=used,
                name=name,
                kind=spec.process,
                offset=self.layout.block(entries),
                first_row=first - self.settings.years[0],
                length=self.rows,
                columns=len(labels),
                sd=sd,
                correlation=correlation("correlation"),
                column_correlation=correlation("age_correlation"),
                sum_to_zero=spec.sum_to_zero,
            )
        )
        return len(self.processes) - 1
