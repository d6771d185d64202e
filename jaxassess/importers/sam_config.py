"""SAM's configuration file: its entries, and which of them we can honour."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.tables.table import Floats
from jaxassess.tables.text import read_lines

# Keys that we have no counterpart of: what they are for, and the value at which they do nothing.
# An empty entry, and NA, do nothing too.
_IDLE_AT = {
    "fracMixF": ("heavy-tailed steps of F", 0),
    "fracMixN": ("heavy-tailed survival", 0),
    "fracMixObs": ("heavy-tailed observations", 0),
    "constRecBreaks": ("recruitment by period, or a spline", None),
    "keyXtraSd": ("extra sd for single observations", None),
    "keyVarLogP": ("component indices", None),
    "initState": ("prior on the first year's states", 0),
    "stockWeightModel": ("stock weights as a process", 0),
    "catchWeightModel": ("catch weights as a process", 0),
    "matureModel": ("maturity as a process", 0),
    "mortalityModel": ("natural mortality as a process", 0),
}
# These are read only by a part of SAM that another key turns on, or with weights from R.
_NEVER_READ = {
    "keyStockWeightMean",
    "keyStockWeightObsVar",
    "keyCatchWeightMean",
    "keyCatchWeightObsVar",
    "keyMatureMean",
    "keyMortalityMean",
    "keyMortalityObsVar",
    "fixVarToWeight",
}
_HONOURED = {
    "minAge",
    "maxAge",
    "maxAgePlusGroup",
    "keyLogFsta",
    "corFlag",
    "keyLogFpar",
    "keyQpow",
    "keyVarF",
    "keyVarLogN",
    "keyVarObs",
    "obsCorStruct",
    "keyCorObs",
    "stockRecruitmentModelCode",
    "noScaledYears",
    "keyScaledYears",
    "keyParScaledYA",
    "fbarRange",
    "keyBiomassTreat",
    "obsLikelihoodFlag",
    "predVarObsLink",
    "logNMeanAssumption",
}


@dataclass
class Config:
    """With no entries, it stands for SAM's defaults."""

    path: Path | None = None
    entries: dict[str, list[list[str]]] = field(default_factory=dict)  # rows of words
    lines: dict[str, int] = field(default_factory=dict)

    def error(self, key: str, cause: str) -> InputError:
        line = f", line {self.lines[key]}" if key in self.lines else ""
        return InputError(f"{self.path}{line}: {key}: {cause}")

    def words(self, key: str) -> list[str]:
        return [word for row in self.entries.get(key, ()) for word in row]

    def _numbers(self, key: str, words: Sequence[str]) -> Floats:
        for word in words:
            if not re.fullmatch(r"NA|[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word):
                raise self.error(key, f"expected a number, found '{word}'")
        return np.array([np.nan if word == "NA" else float(word) for word in words])

    def whole(self, key: str, counts: Sequence[int] | None = None) -> list[int] | None:
        """Its numbers, with NA as -1; None if it is absent. `counts` are the lengths allowed."""
        if not (words := self.words(key)):
            return None
        values = np.nan_to_num(self._numbers(key, words), nan=-1)
        if counts is not None and len(values) not in counts:
            wanted = " or ".join(map(str, dict.fromkeys(counts)))
            raise self.error(key, f"expected {wanted} values for these data, found {len(values)}")
        for value in values[(values != np.round(values)) | (values < -1) | (values > 1e6)]:
            raise self.error(key, f"expected whole numbers from -1 up, found {value:g}")
        return values.astype(int).tolist()

    def one(self, key: str, default: int) -> int:
        return (self.whole(key, [1]) or [default])[0]

    def matrix(self, key: str, default: np.ndarray, rows: str = "fleets") -> np.ndarray:
        if (values := self.whole(key)) is None:
            return default
        shape = (len(self.entries[key]), max(map(len, self.entries[key])))
        if shape != default.shape or len(values) != default.size:
            raise self.error(
                key,
                f"expected {default.shape[0]} rows ({rows}) of {default.shape[1]} values for "
                f"these data, found {shape[0]} of {'up to ' * (len(values) < shape[0] * shape[1])}"
                f"{shape[1]}",
            )
        return np.reshape(values, shape)

    def by_fleet(self, key: str, fleets: int, allowed: Sequence[str]) -> list[str]:
        """The first of `allowed` is the default."""
        words = self.words(key) or [allowed[0]] * fleets
        if len(words) != fleets:
            raise self.error(key, f"expected {fleets} values for these data, found {len(words)}")
        for word in set(words) - set(allowed):
            raise self.error(key, f"{word} cannot be honoured; we have {', '.join(allowed)}")
        return words

    def refuse_what_cannot_be_honoured(self) -> list[str]:
        """Returns the keys that we do not know, but that hold nothing."""
        unknown = []
        for key in self.entries.keys() - _HONOURED - _NEVER_READ:
            words = set(self.words(key)) - {"NA"}
            if key in _IDLE_AT:
                purpose, idle = _IDLE_AT[key]
                if any(value != idle for value in self._numbers(key, sorted(words))):
                    default = "empty" if idle is None else idle
                    cause = f"we have no {purpose}, so it must be at its default, {default}"
                    raise self.error(key, cause)
            elif words - {"-1"}:
                hint = suggest(key, sorted(_HONOURED))
                raise self.error(
                    key,
                    "is not a key of SAM 0.12.0, so we cannot tell what it does. If it is at its "
                    f"default, delete it; or {hint}",
                )
            else:
                unknown.append(key)
        return sorted(unknown)


def read(path: Path) -> Config:
    config, key = Config(path), None
    for number, line in enumerate(read_lines(path), start=1):
        words = [word.strip("\"'") for word in line.partition("#")[0].split()]
        if words and words[0].startswith("$"):
            key = words.pop(0)[1:]
            if key in config.entries:
                raise InputError(f"{path}, line {number}: {key} is given twice")
            config.entries[key], config.lines[key] = [], number
        if words and key is None:
            raise InputError(
                f"{path}, line {number}: expected a key such as $minAge. The older, positional "
                "file of SAM's ADMB version is not read; save it again with saveConf"
            )
        if words and key is not None:
            config.entries[key].append(words)
    if not config.entries:
        raise InputError(f"{path}: holds no key of SAM's configuration, such as $minAge")
    return config
