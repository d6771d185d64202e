"""Random values go into every kind of table, in every layout, and must come back the same."""

import itertools
import re
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from jaxassess.settings.sources import _read_ageing_error, read_table
from jaxassess.tables.write import table_text

STOCK = {"ages": range(1, 6), "lengths": tuple(range(10, 50, 2)), "sexes": 2}


class Kind(NamedTuple):
    role: str
    axes: tuple[str, ...]
    sample: str | None = None
    extra: str | None = None
    names: tuple[str, ...] = ("value",)


COUNTS = ("value", "count", "proportion", "n", "Freq", "numbers (thousands)", "ages")
KINDS = {
    "catch": Kind("catch", ("year",), names=("catch", "Landings (t)", "catch_t", "tonnes")),
    "catch with sd": Kind("catch", ("year",), extra="sd", names=("Catch (kt)", "value")),
    "catch at age": Kind("catch", ("year", "age"), names=("catch", "n", "number")),
    "index": Kind("index", ("year",), extra="sd", names=("index", "CPUE (kg/h)", "N", "survey")),
    "index at age": Kind("index", ("year", "age"), names=("index", "value")),
    "index at age with sd": Kind("index", ("year", "age"), extra="sd", names=("index", "obs")),
    "weight at age": Kind("weight", ("age",), names=("weight", "Weight (kg)", "wt", "mass_g")),
    "weight": Kind("weight", ("year", "age"), names=("weight", "Weight (kg)", "value")),
    "maturity": Kind("maturity", ("year", "age"), names=("maturity", "mat", "Maturity (%)")),
    "mortality": Kind("natural_mortality", ("year", "age"), names=("M", "natural mortality")),
    "selectivity": Kind("selectivity", ("age",), names=("selectivity", "sel")),
    "fraction": Kind("fraction", ("year", "age"), names=("landed", "fraction")),
    "covariate": Kind("covariate", ("year",), names=("temperature", "area", "x")),
    "offset": Kind("offset", ("year",)),
    "observation": Kind("observation", ("year", "age"), names=("value", "length")),
    "ages": Kind("ages", ("year", "age"), "ages", names=COUNTS[:-1]),
    "sized ages": Kind("ages", ("year", "age"), "ages", "sample_size", COUNTS[:-1]),
    "ages by sex": Kind("ages", ("year", "sex", "age"), "ages", "sample_size", COUNTS[:-1]),
    "lengths": Kind("count", ("year", "length"), "lengths", names=COUNTS[:-1]),
    "sized lengths": Kind("count", ("year", "sex", "length"), "lengths", "sample_size", COUNTS[:4]),
    "ages at length": Kind(
        "count", ("year", "sex", "length", "age"), "ages at length", "sample_size", COUNTS[:4]
    ),
    "size at age": Kind(
        "size", ("year", "sex", "age"), "ages", "sample_size", ("length", "Length (cm)", "mean")
    ),
    "mean length": Kind("measurement", ("year",), "ages", "sd", ("length", "mean_length", "value")),
    "discards": Kind("measurement", ("year",), "ages", "cv", ("discards", "Discards (t)")),
}
LABELS = {
    "year": (2001, 2002, 2004, 2007),
    "sex": ("female", "male"),
    "length": (20, 23, 26, 29),
    "age": (1, 2, 3, 4, 5),
}
HEADERS = {
    "year": ("year", "Year", "Yr", "YEARS", "Año"),
    "age": ("age", "Age", "ages", "Age (years)", "age_yrs", "Edad", "age_group"),
    "length": ("length", "Length (cm)", "length_cm", "Len", "length_bin"),
    "sex": ("sex", "Sex", "gender"),
    "sd": ("sd", "SD", "log_sd"),
    "cv": ("cv", "CV"),
    "sample_size": ("sample_size", "Sample size", "Nsamp", "ESS"),
}
SPELLINGS = {
    "year": (str,),
    "sex": (str, lambda sex: sex[0].upper(), lambda sex: {"female": "1", "male": "2"}[sex]),
    "age": (str, "Age {}".format, "a{}".format, "age_{}".format, "{} yr".format),
    "length": (
        *(str, "L{}".format, "{} cm".format),
        *(lambda low: f"{low}-{low + 2}", lambda low: f"{low}\u2013{low + 2} cm"),
        *(lambda low: f"[{low},{low + 3})", lambda low: f"{low} to {low + 3}"),
    ),
}
MEDIA = ("csv", "semicolons", "tsv", "xlsx", "from R", "from pandas", "frame", "indexed frame")


def as_r_names_it(name):
    name = re.sub(r"[^\w.]", ".", name)
    return name if name[0].isalpha() else f"X{name}"


def layouts_of(kind):
    """Which axis runs across the page; None for the long form."""
    found = [None]
    if kind.axes[-1] != "year" and len(kind.axes) > 1 and kind.extra in (None, "sample_size"):
        found.append(kind.axes[-1])
    if kind.axes[0] == "year" and len(kind.axes) > 1 and kind.extra is None:
        found.append("year")
    return found


def written(kind, across, values, extra, random):
    """A frame in that layout, with its headers, its spellings and its order by chance."""

    def pick(options):
        return options[random.integers(len(options))]

    head = {name: pick(HEADERS[name]) for name in (*kind.axes, kind.extra) if name}
    spell = {axis: pick(SPELLINGS[axis]) for axis in kind.axes}
    name, rows = pick(kind.names), {}
    for at in itertools.product(*(range(len(LABELS[axis])) for axis in kind.axes)):
        cell = {axis: spell[axis](LABELS[axis][i]) for axis, i in zip(kind.axes, at, strict=True)}
        down = {head[axis]: label for axis, label in cell.items() if axis != across}
        row = rows.setdefault(tuple(down.values()), down)
        row[cell[across] if across else name] = values[at] * (
            100 if "%" in name and not across else 1
        )
        if kind.extra:
            row[head[kind.extra]] = extra[at]
    frame = pd.DataFrame(rows.values()).sample(frac=1, random_state=random)
    labels = [head[axis] for axis in kind.axes if axis != across]
    return frame[random.permutation(frame.columns)], labels


def delivered(frame, labels, medium, folder):
    if medium == "frame":
        return frame
    if medium == "indexed frame":
        return frame.set_index(labels)
    path = folder / ("table.xlsx" if medium == "xlsx" else "table.txt")
    if medium == "xlsx":
        frame.to_excel(path, index=False)
    elif medium == "from R":
        frame.rename(columns=as_r_names_it).rename(lambda row: row + 1).to_csv(path)
    else:
        options = {"semicolons": {"sep": ";", "decimal": ","}, "tsv": {"sep": "\t"}}
        frame.to_csv(path, index=medium == "from pandas", **options.get(medium, {}))
    return path


@pytest.mark.parametrize("medium", MEDIA)
@pytest.mark.parametrize("name", KINDS)
def test_random_values_come_back(tmp_path, name, medium):
    kind, random = KINDS[name], np.random.default_rng(zlib.crc32(f"{name} {medium}".encode()))
    shape = [len(LABELS[axis]) for axis in kind.axes]
    context = STOCK | {"folder": tmp_path}
    for across, _ in itertools.product(layouts_of(kind), range(2 if medium == "xlsx" else 6)):
        values = random.uniform(0.05, 1, shape).round(4)
        if kind.role in ("ages", "count") and random.random() < 0.5:
            values = np.round(values * 90)
        extra = random.uniform(0.1, 0.9, shape).round(4)
        if kind.extra == "sample_size":
            extra = np.broadcast_to(np.round(extra[..., :1] * 200), shape)
        frame, labels = written(kind, across, values, extra, random)
        source = delivered(frame, labels, medium, tmp_path)
        for _ in range(2):  # as it was given, and as we write it
            table = read_table(source, kind.role, context, kind.sample)
            found = {"year": table.years, "sex": table.sexes, "age": table.ages}
            found["length"] = table.lengths
            assert {axis: own for axis, own in found.items() if own} == {
                axis: LABELS[axis] for axis in kind.axes
            }, frame
            assert table.values.ravel() == pytest.approx(values.ravel(), rel=1e-12), frame
            assert [*table.extras] == [kind.extra] * bool(kind.extra), frame
            if kind.extra:
                assert table.extras[kind.extra].ravel() == pytest.approx(extra.ravel()), frame
            assert not table.unused and not table.warnings, frame
            (source := tmp_path / "tidy.csv").write_text(table_text(table, kind.role))


@pytest.mark.parametrize("medium", MEDIA)
@pytest.mark.parametrize("axes", [("age",), ("year", "age")])
def test_random_ageing_error_comes_back(tmp_path, axes, medium):
    random = np.random.default_rng(len(medium))
    values = random.dirichlet(np.ones(5), [len(LABELS[axis]) for axis in axes])
    index = pd.MultiIndex.from_product([LABELS[axis] for axis in axes], names=axes)
    frame = pd.DataFrame(values.reshape(-1, 5), index, [*"1234", "5+"]).reset_index()
    frame = frame.rename(columns={"age": "true_age"}).sample(frac=1, random_state=random)
    source = delivered(frame, [*axes[:-1], "true_age"], medium, tmp_path)
    matrix = _read_ageing_error(source, type("Info", (), {"context": {"folder": tmp_path}}))
    assert matrix.true_ages == matrix.read_ages == LABELS["age"] and not matrix.unused
    assert matrix.values.ravel() == pytest.approx(values.ravel())


@pytest.mark.parametrize("medium", MEDIA)
@pytest.mark.parametrize("sample", ["ages", "lengths", "ages at length"])
def test_random_fish_are_counted(tmp_path, sample, medium):
    random, count = np.random.default_rng(len(sample + medium)), 600
    fish = pd.DataFrame(
        {
            "Year": random.choice(LABELS["year"], count),
            "Sex": random.choice(["F", "M"], count),
            "Length (cm)": random.uniform(10, 49.9, count).round(1),
            "Age": random.integers(1, 9, count),
            "weight": random.uniform(1, 9, count).round(2),
        }
    )
    source = delivered(fish, ["Year"], medium, tmp_path)
    role = "ages" if sample == "ages" else "count"
    table = read_table(source, role, STOCK | {"folder": tmp_path}, sample)
    columns = [fish["Year"], fish["Sex"] == "M", fish["Length (cm)"], fish["Age"]]
    edges = [[*LABELS["year"], 3000], [0, 0.5, 1], range(10, 51, 2), [1, 2, 3, 4, 5, 99]]
    counts = np.histogramdd(np.column_stack(columns).astype(float), edges)[0]
    counts = counts.sum(axis={"ages": 2, "lengths": 3}.get(sample, ()))
    assert np.nan_to_num(table.values).ravel().tolist() == counts.ravel().tolist()
    assert "weight" in table.unused and table.plus == (sample != "lengths")
