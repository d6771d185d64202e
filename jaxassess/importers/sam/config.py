"""SAM's configuration file: its entries, and which of them we can honour."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxassess.errors import InputError, suggest
from jaxassess.tables.table import Floats
from jaxassess.tables.text import read_lines

_NUMBER = re.compile(r"NA|[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_VALUE = re.compile(rf"{_NUMBER.pattern}|ID|AR|US|A?LN")
# Keys that we have no counterpart of: what they are for, and the value at which they do nothing.
# An empty entry, and NA, do nothing too. Those after `initState` are from branches after 0.12.0.
_IDLE_AT = {
    "fracMixF": ("heavy-tailed steps of F", 0),
    "fracMixN": ("heavy-tailed survival", 0),
    "fracMixObs": ("heavy-tailed observations", 0),
    "keyVarLogP": ("component indices", None),
    "initState": ("prior on the first year's states", 0),
    "keyLogFmu": ("F that returns to a mean", -1),
    "keyLogFrho": ("F that returns to a mean", -1),
    "keyLogFseason": ("F by season", -1),
    "keyMortalityCovariate": ("covariates of an M that is a process", -1),
    "mortalityModelMeanStructure": ("mean M that follows weight", -1),
    "keyMatureObsVar": ("maturity whose precision goes by age", -1),
    "recruitmentAutocorrelation": ("autocorrelation of that kind", 0),
    "keyScaleMModel": ("scaling of M of that kind", 0),
    "fecundityScaling": ("fecundity that is a power of weight", 1),
    "recVarScaleDegree": ("sd of recruitment that changes with SSB", 0),
}
_BOUNDS_OF_F = "keyLogFbound"  # begins several such keys, which are idle at -1
# These bear only on simulation, on output, or on parts of SAM that another key turns on.
_NEVER_READ = {"hockeyStickCurve", "simFlag", "resFlag", "seasonTimes", "isFishingSeason"}
_NEVER_READ |= {"seasonFirstYear", "seasonFixedEffect"}
_HONOURED = {
    *("minAge", "maxAge", "maxAgePlusGroup", "fbarRange", "logNMeanAssumption", "keyVarLogN"),
    *("stockRecruitmentModelCode", "constRecBreaks", "keyLogFsta", "corFlag", "keyVarF"),
    *("noScaledYears", "keyScaledYears", "keyParScaledYA"),
    *("keyLogFpar", "keyQpow", "keyBiomassTreat", "keyVarObs", "obsCorStruct", "keyCorObs"),
    *("obsLikelihoodFlag", "predVarObsLink", "fixVarToWeight", "keyXtraSd"),
    *("stockWeightModel", "keyStockWeightMean", "keyStockWeightObsVar"),
    *("catchWeightModel", "keyCatchWeightMean", "keyCatchWeightObsVar"),
    *("matureModel", "keyMatureMean", "mortalityModel", "keyMortalityMean", "keyMortalityObsVar"),
}


@dataclass
class Config:
    """With no entries, it stands for SAM's defaults."""

    path: Path | None = None
    entries: dict[str, list[list[str]]] = field(default_factory=dict)  # rows of words
    lines: dict[str, int] = field(default_factory=dict)
    repeated: list[str] = field(default_factory=list)  # keys that a file gives twice
    was_fitted: bool = False  # if so, rows to spare are no sign of a missing fleet

    @property
    def is_stated(self) -> bool:
        return self.path is not None

    def error(self, key: str, cause: str) -> InputError:
        line = f", line {self.lines[key]}" if key in self.lines else ""
        return InputError(f"{self.path}{line}: {key}: {cause}")

    def words(self, key: str) -> list[str]:
        return [word for row in self.entries.get(key, ()) for word in row]

    def _numbers(self, key: str, words: Sequence[str]) -> Floats:
        for word in words:
            if not _NUMBER.fullmatch(word):
                raise self.error(key, f"expected a number, found '{word}'")
        return np.array([np.nan if word == "NA" else float(word) for word in words])

    def numbers(self, key: str) -> Floats:
        """Without any that are NA."""
        return self._numbers(key, [word for word in self.words(key) if word != "NA"])

    def whole(self, key: str, counts: Sequence[int] | None = None) -> list[int] | None:
        """None if it is absent. NA or a negative number is -1. `counts` are the lengths allowed."""
        if not (words := self.words(key)):
            return None
        values = np.nan_to_num(self._numbers(key, words), nan=-1)
        if counts is not None and self.was_fitted:
            values = values[: max(counts)]
        if counts is not None and len(values) not in counts:
            wanted = " or ".join(map(str, dict.fromkeys(counts)))
            raise self.error(key, f"expected {wanted} values for these data, found {len(values)}")
        for value in values[(values != np.round(values)) | (np.abs(values) > 1e6)]:
            raise self.error(key, f"expected whole numbers, found {value:g}")
        return np.maximum(values, -1).astype(int).tolist()

    def one(self, key: str, default: int) -> int:
        return (self.whole(key, [1]) or [default])[0]

    def matrix(self, key: str, default: np.ndarray, rows: str = "fleets") -> np.ndarray:
        """As in SAM, columns past the last age are never read."""
        if (values := self.whole(key)) is None:
            return default.copy()
        shape = (len(self.entries[key]), max(map(len, self.entries[key])))
        rows_fit = shape[0] == len(default) or (self.was_fitted and shape[0] > len(default))
        if rows_fit and shape[1] >= default.shape[1] and len(values) == np.prod(shape):
            return np.reshape(values, shape)[: len(default), : default.shape[1]]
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
        words = words[:fleets] if self.was_fitted else words
        if len(words) != fleets:
            raise self.error(key, f"expected {fleets} values for these data, found {len(words)}")
        for word in set(words) - {*allowed, "NA"}:
            raise self.error(key, f"{word} cannot be honoured; we have {', '.join(allowed)}")
        return words

    def refuse_what_cannot_be_honoured(self) -> tuple[list[str], list[str]]:
        """Returns the keys that we do not know: those that hold something, and the others."""
        unknown: tuple[list[str], list[str]] = [], []
        for key in sorted(self.entries.keys() - _HONOURED - _NEVER_READ):
            is_bound = key.startswith(_BOUNDS_OF_F)
            if key in _IDLE_AT or is_bound:
                purpose, idle = ("bounds on F", -1) if is_bound else _IDLE_AT[key]
                if np.any(self.numbers(key) != idle):
                    default = "empty" if idle is None else idle
                    cause = f"we have no {purpose}, so it must be at its default, {default}"
                    raise self.error(key, cause)
            else:
                unknown[set(self.words(key)) <= {"NA", "-1"}].append(key)
        return unknown


def unknown_key_warning(config: Config, key: str) -> str:
    return str(
        config.error(
            key,
            "is not a key of SAM 0.12.0, which passes over it, as this import does. A SAM that "
            f"knows it may fit another model; or {suggest(key, sorted(_HONOURED))}.",
        )
    ).removeprefix(f"{Path(str(config.path)).parent}/")


def read(path: Path) -> Config:
    """As `loadConf` does: words before the first key, or after one on its line, are no value."""
    config, key, beside = Config(path), None, {}
    for number, line in enumerate(read_lines(path), start=1):
        words = [word.strip("\"'") for word in line.partition("#")[0].split()]
        if words and words[0].startswith("$"):
            key = words[0][1:]
            if key in config.entries:
                config.repeated.append(key)
            config.entries[key], config.lines[key], beside[key] = [], number, words[1:]
        elif words and key is not None:
            config.entries[key].append(words)
    if not config.entries:
        raise InputError(
            f"{path}: holds no key of SAM's configuration, such as $minAge. The older, positional "
            "file of SAM's ADMB version is not read; save it again with saveConf"
        )
    for key, words in beside.items():  # unless nothing else follows, and it is one
        if words and not config.entries[key] and all(map(_VALUE.fullmatch, words)):
            config.entries[key] = [words]
    config.entries = {k: rows for k, rows in config.entries.items() if k not in config.repeated}
    return config
