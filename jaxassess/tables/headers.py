"""What the words in a header row mean."""

import re
import unicodedata

_YEAR = {"year", "years", "yr", "yrs"}
_AGE = {"age", "ages", "true_age"}
_AGE_COLUMN = re.compile(r"(?:ages?|a|x)?_?(\d{1,3})(?:\.0+)?_?(\+|plus|p|gp)?")
_SYNONYMS = {
    "n": "sample_size",
    "samplesize": "sample_size",
    "nsamp": "sample_size",
    "ess": "sample_size",
    "log_sd": "sd",
}


def key(cell: str) -> str:
    """A header without its case and punctuation; `Yr` and its like become `year`."""
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("#").strip().lower()
    text = re.sub(r"[\s_-]+|(?<!\d)\.", "_", text.replace("\u200b", "")).strip("_")
    if text in _YEAR or re.fullmatch(r"years?_?[/\\]_?ages?", text):
        return "year"
    return "age" if text in _AGE else _SYNONYMS.get(text, text)


def without_units(name: str) -> str:
    """`catch` from `catch_(t)`."""
    return re.sub(r"_?[(\[].*[)\]]$", "", name)


def _plain(cell: str) -> str:
    """Without the exponent that some programs put on every number: `1.990e+03`."""
    scientific = re.fullmatch(r"\d(\.\d+)?e\+?\d\d?", cell.strip(), re.IGNORECASE)
    return f"{float(cell):.10g}" if scientific else cell.strip()


def age(cell: str) -> tuple[int, bool] | None:
    """The age in `3`, `Age 3`, `age.3`, `a3` or `15+`, and whether it is a plus group."""
    found = None if cell.strip().startswith("-") else _AGE_COLUMN.fullmatch(key(_plain(cell)))
    return (int(found[1]), found[2] is not None) if found else None


def year(cell: str) -> int | None:
    found = re.fullmatch(r"(\d{1,4})(?:[.,]0{1,2})?|([12])[,. \xa0](\d{3})", _plain(cell))
    return int("".join(part for part in found.groups() if part)) if found else None
