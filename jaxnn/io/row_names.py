"""A row of names that is shorter than the samples, as R writes above row names."""

import re
import warnings
from collections.abc import Sequence
from itertools import pairwise

from jaxnn._support.names import folded, name_and_unit
from jaxnn.io.cells import Cell, as_number, as_text, is_blank, is_value, tidy

_COUNTER = re.compile(r"[tkni#]|.*time.*|zeit|(index|idx|id|n[or]|row|sample|step|scan|count)s?\.?")


def lacks_names(names: Sequence[str], samples: Sequence[Sequence[Cell]]) -> bool:
    """Whether the cells beyond the last name are more than occasional notes."""
    extra = [cell for cells in samples for cell in cells[len(names) :] if not is_blank(cell)]
    return len(extra) > len(samples) / 2 or any(map(is_value, extra))


def has_row_names(names: Sequence[str], samples: Sequence[Sequence[Cell]]) -> bool:
    """Whether it is the first column that has no name: it counts the rows, or labels each."""
    if {len(cells) for cells in samples} != {len(names) + 1}:
        return False
    labels = [tidy(as_text(cells[0])) for cells in samples]
    if not any(map(is_value, labels)):
        return len(set(labels)) == len(labels)
    if labels != [str(row + 1) for row in range(len(labels))]:
        return False
    # A name such as `sample` belongs to the count itself, unless the next column suits it too.
    if not _COUNTER.fullmatch(folded(name_and_unit(names[0])[0])):
        return True
    following = [tidy(as_text(cells[1])) for cells in samples]
    values = [as_number(text.replace(",", "."), ".") for text in following]
    if None in values:
        return all(map(is_value, following)) and not any(values)  # Dates.
    return all(a < b for a, b in pairwise(value or 0 for value in values))


def warn_of_row_names(line: int) -> None:
    warnings.warn(
        f"Line {line} has one name fewer than the samples have cells, so column 1 is taken for "
        "row names. If another column lacks its name, add that.",
        stacklevel=2,
    )
