"""What the words in a header row mean."""

import re
import unicodedata


def _words(text: str) -> frozenset[str]:
    return frozenset(map(_folded, text.split()))


def _folded(text: str) -> str:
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
    "umur usia tuổi возраст вік ηλικία 年龄 年齡 年齢 연령 나이 อายุ عمر العمر سن आयु"
)
_LENGTH = _words(
    "length lengths len talla longitud comprimento longueur länge lengte lengde lengd længde längd "
    "длина panjang 体长 体長 체장"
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
_LENGTH_COLUMN = re.compile(
    rf"(?:{'|'.join(sorted(_LENGTH))}|l|x)?_?(\d{{1,4}}(?:[.,]\d+)?)"
    r"(?:_\d+(?:[.,]\d+)?)?_?(?:[cm]m)?_?(\+|plus)?"
)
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
    word = without_units(_folded(text))
    for name, words in {"age": _AGE, "length": _LENGTH, "sex": _SEX}.items():
        if word in words:
            return name
    if word in _YEAR or re.fullmatch(r"years?_?[/\\]_?ages?", text):
        return "year"
    return _SYNONYMS.get(text, text)


def without_units(name: str) -> str:
    """`catch` from `catch_(t)`."""
    return re.sub(r"_?[(\[].*[)\]]$", "", name)


def _plain(cell: str) -> str:
    """Without the exponent that some programs put on every number: `1.990e+03`."""
    scientific = re.fullmatch(r"\d(\.\d+)?e\+?\d\d?", cell.strip(), re.IGNORECASE)
    return f"{float(cell):.10g}" if scientific else cell.strip()


def _label(cell: str) -> str:
    return _folded(key(_plain(cell)))


def is_translation(cell: str) -> bool:
    word = _folded(cell.strip())
    return word in _YEAR | _AGE and word not in ("year", "years", "yr", "yrs", "age", "ages")


def is_total(cell: str) -> bool:
    return _label(cell).rstrip(":") in _TOTAL


def sex(cell: str) -> str | None:
    return next((name for name, words in _SEXES.items() if _label(cell) in words), None)


def length(cell: str) -> tuple[float, bool] | None:
    """The lower edge in `26`, `L26.5`, `26-28 cm` or `90+`, and whether it has a plus."""
    found = None if cell.strip().startswith("-") else _LENGTH_COLUMN.fullmatch(_label(cell))
    return (float(found[1].replace(",", ".")), found[2] is not None) if found else None


def age(cell: str) -> tuple[int, bool] | None:
    """The age in `3`, `Age 3`, `age.3`, `a3` or `15+`, and whether it is a plus group."""
    found = None if cell.strip().startswith("-") else _AGE_COLUMN.fullmatch(_label(cell))
    return (int(found[1]), found[2] is not None) if found else None


def year(cell: str) -> int | None:
    found = re.fullmatch(r"(\d{1,4})(?:[.,]0{1,2})?|([12])[,. \xa0](\d{3})", _plain(cell))
    return int("".join(part for part in found.groups() if part)) if found else None
