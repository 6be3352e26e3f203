"""What one cell holds: a number, a time stamp, a mark for a missing sample, or text."""

import re
import unicodedata

Cell = str | float  # Spreadsheets hand over their numbers as they are.

_MISSING = frozenset(
    ["", "-", "--", "---", "–", "—", "?", ".", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "<na>",
     "nat", "null", "none", "\\n", "#n/a", "#na", "#nv", "#n/d", "#n/b", "#div/0!", "#value!",
     "#num!", "#null!", "1.#qnan", "-1.#ind", "-nan(ind)"]
)  # fmt: skip
_SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_NUMBERS = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '’])\d{{3}}(?:\1\d{{3}})*)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?(?: ?([ap])\.?m\.?)?", re.I)
DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}"
    rf"|\d{{1,4}}\.?[- /]?{_MONTH}[- /,]*\d{{2,4}}|{_MONTH} +\d\d?,? \d{{4}})",
    re.I,
)
_STAMP = re.compile(
    rf"{DATE.pattern}(?:[ T_,]+{CLOCK.pattern} ?(?:Z|UTC|GMT)?(?:[-+]\d\d:?(?:\d\d)?)?)?"
    rf"|{CLOCK.pattern}|\d{{8}}T\d{{6}}Z?"
    rf"|[a-z]{{3}} {_MONTH} \d\d? \d\d:\d\d:\d\d \d{{4}}",  # C's asctime
    re.I,
)


def tidy(cell: str) -> str:
    """Without padding, typographic digits and signs, or a spreadsheet's marks for text."""
    if not cell.isascii():
        # Not NFKC, which would make 10² into 102.
        cell = re.sub(r"[\uff01-\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
        cell = " ".join(cell.replace("−", "-").replace("\u200b", "").split())
    return cell.strip().removeprefix('="').strip("\"'").strip()


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_missing(cell: Cell) -> bool:
    return tidy(cell).lower() in _MISSING if isinstance(cell, str) else cell != cell


def as_number(text: str, decimal: str) -> float | None:
    """The value of a tidy cell under this decimal mark, or None if it has none."""
    if match := _NUMBERS[decimal].fullmatch(text):
        digits = text.replace(match[1], "") if match[1] else text
        return float(digits.replace(",", ".").lower().replace("d", "e"))
    # Spreadsheets and business systems write -2.5 as (2.5) or 2.5-.
    if negative := re.fullmatch(r"\((\d[^()]*)\)|(\d[^-]*)-", text):
        return as_number(f"-{negative[1] or negative[2]}", decimal)
    return _SWITCHES.get(text.lower())


def is_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return cell == cell
    return any(as_number(tidy(cell), decimal) is not None for decimal in ".,")


def is_switch(cell: Cell) -> bool:
    return isinstance(cell, str) and tidy(cell).lower() in _SWITCHES


def is_stamp(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_STAMP.fullmatch(" ".join(tidy(cell).split())))


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_stamp(cell)


def as_text(cell: Cell) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"
