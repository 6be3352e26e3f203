"""LabVIEW measurement files (.lvm): settings, then segments that each have a heading."""

import warnings
from collections.abc import Sequence

from jaxnn.io.cells import as_number, is_number, tidy
from jaxnn.io.limits import check_size
from jaxnn.io.table import Table

SIGNATURE = "LabVIEW Measurement"


def read_labview(lines: Sequence[str]) -> Table:
    delimiter = lines[0].removeprefix(SIGNATURE)[:1]
    if delimiter not in ("\t", ",", ";"):
        delimiter = "," if any(line.startswith("Separator,") for line in lines[:20]) else "\t"
    check_size(cells=sum(line.count(delimiter) + 1 for line in lines))
    settings: dict[str, list[str]] = {}
    rows: dict[int, list[str]] = {}
    segments, special = 0, False
    for number, line in enumerate(lines, 1):
        cells = [cell.strip() for cell in line.split(delimiter)]
        key = cells[0]
        if key in ("***Start_Special***", "***End_Special***"):
            special = "Start" in key
        elif special or not any(cells):
            continue
        elif segments and (not key or is_number(key)):
            rows[number] = cells
        elif key in ("X_Value", "Delta_X") and settings.get(key, cells) != cells:
            raise ValueError(
                f"Line {number} starts a segment with other channels or another sample time. "
                "Save each segment as a file of its own."
            )
        else:
            settings.setdefault(key, cells)
            segments += key == "X_Value"
    if not rows:
        raise ValueError("The LabVIEW file has no samples below an X_Value line. Save it again.")

    names = settings["X_Value"]
    check_size(cells=len(names) * len(rows))
    decimal = settings.get("Decimal_Separator", [])[1:2]
    steps = {as_number(tidy(cell).replace(",", "."), ".") for cell in settings.get("Delta_X", [])}
    steps -= {None}
    if len(steps) > 1:
        raise ValueError("The channels differ in Delta_X. Save them at one sample time.")
    columns = [
        [(cells[c : c + 1] or [""])[0] for cells in rows.values()] for c in range(len(names))
    ]
    if segments > 1 and not any(columns[0]):
        warnings.warn(f"The {segments} segments are read as one unbroken record.", stacklevel=2)
    return Table(
        names=names,
        units=(["", *settings.get("Y_Unit_Label", [])[1:]] + [""] * len(names))[: len(names)],
        columns=columns,
        lines=list(rows),
        delimiter=delimiter,
        decimal=decimal[0] if decimal in (["."], [","]) else None,
        dt=steps.pop() if steps and not any(columns[0]) else None,
    )
