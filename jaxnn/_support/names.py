"""What the name of a column or of an index says: its unit, and whether it is a time."""

import math
import re
import unicodedata

_TIME = re.compile(r"(sampling|elapsed|date)?time(stamp)?(s|ms|sec|min|h)?|xvalue|zeit|tiempo")
# These may just as well be a temperature or a residence time.
_PERHAPS_TIME = re.compile(r"t(s|ms|sec)?|.*time.*|temps|tempo|sec(ond)?s|minutes|hours|date")
_UNIT_IN_NAME = re.compile(r"(?:.*time|t)[ _](ms|s|sec|min|h)|(seconds|minutes|hours)", re.I)
_SECONDS = {
    name: seconds
    for seconds, names in (
        (1e-6, "us μs"),
        (1e-3, "ms msec"),
        (1, "s sec secs second seconds"),
        (60, "min mins minute minutes"),
        (3600, "h hr hrs hour hours"),
        (86_400, "d day days"),
    )
    for name in names.split()
}


def folded(name: str) -> str:
    """A name without the differences that people do not see or mean."""
    return re.sub(r"[\s_'\"\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


def name_and_unit(name: str) -> tuple[str, str]:
    """`flow (l/s)` and `flow [l/s]` as `flow` and `l/s`."""
    match = re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]", name)
    return (match[1], match[2]) if match else (name, "")


def is_time(name: str) -> bool:
    return bool(_TIME.fullmatch(folded(name_and_unit(name)[0])))


def may_be_time(name: str) -> bool:
    return is_time(name) or bool(_PERHAPS_TIME.fullmatch(folded(name_and_unit(name)[0])))


def time_unit_in(name: str) -> str:
    match = _UNIT_IN_NAME.fullmatch(name)
    return (match[1] or match[2]).lower() if match else name_and_unit(name)[1]


def seconds_in(unit: str) -> float:
    """NaN if it is no known unit of time."""
    return _SECONDS.get(folded(unit), math.nan)
