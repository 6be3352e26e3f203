"""Octave's text format, which its `save log.mat` writes unless it is told otherwise."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxnn.io.limits import check_size, damaged

_FIELD = re.compile(r"[#%] (name|type|rows|columns|length): (.*)")
_REAL = re.compile(r"(global )?(float |bool |u?int\d+ )?(matrix|scalar)|bool")
_CONTAINERS = ("struct", "scalar struct", "cell")

_Block = tuple[dict[str, str], list[str]]  # what its heading says, and the lines below


def variables(lines: Sequence[str]) -> dict[str, Any]:
    """The real arrays and the structs of them, or nothing if the text is in another format."""
    start = [match[1] for line in lines[:4] if (match := _FIELD.fullmatch(line))]
    if start[:2] != ["name", "type"] or not lines[0].startswith(("# Created by Octave", "# name")):
        return {}
    check_size(cells=sum(line.count(" ") + 1 for line in lines))
    blocks: list[_Block] = []
    for line in lines:
        if match := _FIELD.fullmatch(line):
            blocks += [({}, [])] * (match[1] == "name")
            blocks[-1][0][match[1]] = match[2].strip()
        elif blocks and line.strip() and line[0] not in "#%":
            blocks[-1][1].append(line)
    rest = iter(blocks)
    try:
        return {block[0]["name"]: _value(block, rest) for block in rest}
    except (ValueError, KeyError, IndexError, StopIteration, RecursionError) as error:
        raise ValueError(damaged(f"a variable cannot be read: {error}")) from None


def _value(block: _Block, rest: Iterator[_Block]) -> Any:
    heading, lines = block
    if heading["type"] in _CONTAINERS:
        count = int(heading["length"]) if "length" in heading else _cells(block)
        inner = {}
        for _ in range(count):
            member = next(rest)
            inner[member[0]["name"]] = _value(member, rest)
        return inner if heading["type"] == "scalar struct" else None
    if heading["type"].endswith("range"):
        first, last, step = map(float, lines[0].split()[:3])
        count = int((last - first) / step + 1e-9) + 1 if step else 0
        check_size(rows=count)
        return first + step * np.arange(count)
    if not _REAL.fullmatch(heading["type"]):
        return None
    rows = [[float(cell.replace("NA", "nan")) for cell in line.split()] for line in lines]
    if "rows" in heading or not heading["type"].endswith("matrix"):
        return np.array(rows)
    # Other arrays give their shape, then their entries column by column.
    return np.array(rows[1:]).reshape([int(size) for size in rows[0]], order="F")


def _cells(block: _Block) -> int:
    heading, lines = block
    if "rows" in heading:
        return int(heading["rows"]) * int(heading["columns"])
    return int(np.prod([int(size) for size in lines[0].split()]))
