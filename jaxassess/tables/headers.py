"""What the words in a header row mean."""

import re
import unicodedata
from functools import lru_cache


def _words(text: str) -> frozenset[str]:
    return frozenset(map(folded, text.split()))


def folded(text: str) -> str:
    """In lower case and without accents, which are often left off."""
    parts = unicodedata.normalize("NFKD", text.lower())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", parts))


# In the languages of the main fishing nations.
_YEAR = _words(
    "year years yr yrs año años anio ano anos année années an jahr jaar år aar ár vuosi rok anno "
    "yıl yil tahun taon năm год рік έτος 年 年份 年度 년 연도 년도 ปี سنة السنة عام سال वर्ष"
)
_AGE = _words(
    "age ages true_age edad edades idade idades alter leeftijd alder ålder aldur ikä wiek età yaş "
    "umur usia tuổi возраст вік ηλικία 年龄 年齡 年齢 연령 나이 อายุ عمر العمر سن आयु "
    "age_group age_class age_bin agegroup ageclass"
)
LENGTH_WORDS = _words(
    "length lengths len talla longitud comprimento longueur länge lengte lengde lengd længde längd "
    "длина panjang 体长 体長 체장 "
    "length_bin length_class len_bin lngtclass fork_length total_length"
)
_SEX = _words("sex sexo sexe gender geschlecht kjønn køn kön kyn пол 性别 性別 성별")
_TOTAL = _words(
    "total totals totale totales totaal totalt sum summe gesamt samtals jumlah toplam tổng итого "
    "всего 合计 合計 总计 総計 합계 รวม المجموع grand_total"
)
_SEXES = {
    "female": _words("female females f hembra fêmea femelle 1"),
    "male": _words("male males m macho mâle 2"),
    "unsexed": _words("unsexed u both all pooled combined unknown 0"),
}
_AGE_COLUMN = re.compile(
    rf"(?:{'|'.join(sorted(_AGE))}|a|x)?_?(\d{{1,3}})(?:\.0+)?_?(\+|plus|p|gp)?"
)
_SYNONYMS = {
    "n": "sample_size",
    "samplesize": "sample_size",
    "nsamp": "sample_size",
    "ess": "sample_size",
    "log_sd": "sd",
}
PERCENT = _words("% pct percent percentage")
PARTS_OF_A_YEAR = _words("month months mo week weeks day days quarter quarters")
UNITS = (
    PERCENT
    | PARTS_OF_A_YEAR
    | _words(
        "t kt mt ton tons tonne tonnes kg g lb lbs cm mm inch inches yr yrs years "
        "thousand thousands million millions 000s 1000s"
    )
)
_UNIT = re.compile(rf"(.+?)(?:_?[(\[](.*)[)\]]|_(?:in_)?({'|'.join(sorted(UNITS))})|(%))")


def unmangled(cell: str) -> str:
    """What R's `read.csv` was given, where that can be told: `15+` for `X15.`."""
    text = unicodedata.normalize("NFKC", cell).replace("\u200b", "").strip()
    if found := re.fullmatch(r"(.*[^.])(\.?)\.\.(\w+)\.", text):
        return f"{found[1]}{'+' * bool(found[2] and found[1][-1].isdigit())} ({found[3]})"
    if found := re.fullmatch(r"([^\W\d]+)\.{4}", text):
        return f"{found[1]} (%)"
    return re.sub(r"^([^\W\d]+[._]?\d+)\.$", r"\1+", text)


def spelling(cell: str) -> str:
    """A header without its case and punctuation."""
    text = unmangled(cell).lstrip("#").strip().lower()
    return re.sub(r"(?:[\s_-]|(?<!\d)\.|\.(?=[^\W\d]))+", "_", text).strip("_")


@lru_cache(maxsize=4096)  # every cell of a file is asked whether it is a header
def key(cell: str) -> str:
    """Its `spelling`, but `Yr` and its like become `year`."""
    text = spelling(cell)
    word = without_units(folded(text))
    for name, words in {"age": _AGE, "length": LENGTH_WORDS, "sex": _SEX}.items():
        if word in words:
            return name
    if word in _YEAR or re.fullmatch(r"years?_?[/\\]_?ages?", text):
        return "year"
    return _SYNONYMS.get(word, text)


def without_units(name: str) -> str:
    """`catch` from `catch_(t)` or `catch_t`."""
    return found[1] if (found := _UNIT.fullmatch(name)) else name


def unit(cell: str) -> str:
    """`t` from `Catch (t)`; empty if there is none."""
    found = _UNIT.fullmatch(spelling(cell))
    return (found[2] or found[3] or found[4] or "").strip("_").removeprefix("in_") if found else ""


def is_in_units(cell: str) -> bool:
    """Whether it names a measure such as `(kg/tow)`, and not a remark such as `(assumed)`."""
    words = set(re.split(r"[\W_]+", own := unit(cell)))
    return "/" in own or bool(words & (UNITS | {"per", "000"}))


def plain(cell: str) -> str:
    """Without the exponent that some programs put on every number: `1.990e+03`."""
    scientific = re.fullmatch(r"\d(\.\d+)?e\+?\d\d?", cell.strip(), re.IGNORECASE)
    return f"{float(cell):.10g}" if scientific else cell.strip()


def _label(cell: str) -> str:
    return folded(key(plain(cell)))


def is_translation(cell: str) -> bool:
    word = folded(cell.strip())
    return word in _YEAR | _AGE and word not in ("year", "years", "yr", "yrs", "age", "ages")


def is_total(cell: str) -> bool:
    return _label(cell).rstrip(":") in _TOTAL


def sex(cell: str) -> str | None:
    return next((name for name, words in _SEXES.items() if _label(cell) in words), None)


def age(cell: str) -> tuple[int, bool] | None:
    """The age in `3`, `Age 3`, `age.3`, `a3 (kg)` or `15+`, and whether it is a plus group."""
    text = re.sub(r"^(?:>=|≥)\s*(\d+)$", r"\1+", cell.strip())
    name = _label(text)
    if unit(text) in UNITS - PARTS_OF_A_YEAR:
        name = without_units(name)
    is_signed = text.startswith(("-", "X.", "x."))  # R writes `<2` and `>2` alike, as `X.2`
    found = None if is_signed else _AGE_COLUMN.fullmatch(name)
    return (int(found[1]), found[2] is not None) if found else None


def year(cell: str) -> int | None:
    pattern = r"(\d{1,4})(?:[.,]0{1,2})?|([12])[,. \xa0](\d{3})|[Xx]([12]\d{3})"
    found = re.fullmatch(pattern, plain(cell))
    return int("".join(part for part in found.groups() if part)) if found else None
