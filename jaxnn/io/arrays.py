"""Records that are arrays already: MATLAB and NumPy files, and DataFrames."""

import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxnn._support.archives import damage_as_value_error, read_array
from jaxnn.io import matlab
from jaxnn.io.limits import check_size, damaged
from jaxnn.io.table import Table, matches

_SAMPLE_TIMES = ("dt", "ts")


def read_npz(archive: zipfile.ZipFile, wanted: Sequence[str]) -> Table:
    def unusable(cause: str) -> str:
        return f"An array is damaged or unusable: {cause}. Save it again, as an array of numbers."

    variables = {}
    for member in archive.namelist():
        name = member.removesuffix(".npy")
        try:
            with damage_as_value_error(unusable):
                variables[name] = read_array(archive, member)
        except ValueError:
            if any(matches(key, [name]) for key in wanted):
                raise
    return _tabulate(variables, wanted)


def read_mat(path: Path, wanted: Sequence[str]) -> Table:
    import scipy.io

    data = path.read_bytes()
    with damage_as_value_error(damaged):
        version = scipy.io.matlab.matfile_version(io.BytesIO(data))[0]
        size = matlab.unpacked_size(data) if version == 1 else len(data)
    if version == 2:
        raise ValueError("The file is in MATLAB's format 7.3. Save it again with `save -v7`.")
    check_size(size=size)
    with damage_as_value_error(damaged):
        (matlab.check_version_5 if version == 1 else matlab.check_version_4)(data)
        variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    return _tabulate({k: v for k, v in variables.items() if not k.startswith("__")}, wanted)


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}." if len(variables) > 1 else prefix)
        elif isinstance(value, np.ndarray | int | float):
            yield prefix + name, np.squeeze(value)


def _tabulate(variables: Mapping[str, Any], wanted: Sequence[str]) -> Table:
    """The vectors and matrices side by side, with time along their longer axis."""
    everything = dict(_flattened(variables))
    arrays = {
        name: array.T if array.shape[0] < array.shape[-1] else array
        for name, array in everything.items()
        if array.ndim in (1, 2) and array.size and array.dtype.kind in "biufMmU"
    }
    if not arrays:
        raise ValueError("The file has no vector or matrix of real numbers. Save the signals so.")
    asked = [name for name in arrays if any(matches(key, [name]) for key in wanted)]
    samples = max(len(arrays[name]) for name in asked or arrays)
    check_size(rows=samples, cells=sum(array.size for array in arrays.values()))
    names: list[str] = []
    columns: list[np.ndarray | list[str]] = []
    groups = {}
    for name, array in arrays.items():
        if len(array) != samples and name in asked:
            raise ValueError(
                f"{name!r} has {len(array)} samples, and another signal has {samples}. "
                "Save them at one length, with NaN for missing samples."
            )
        if len(array) == samples:
            parts = list(array.reshape(samples, -1).T)
            if len(parts) > 1:
                groups[name] = list(range(len(names), len(names) + len(parts)))
            names += [f"{name}.{i + 1}" for i in range(len(parts))] if len(parts) > 1 else [name]
            columns += map(_column, parts)
    steps = [
        float(value)
        for name, value in everything.items()
        if name.lower() in _SAMPLE_TIMES and not value.ndim and value.dtype.kind in "iuf"
    ]
    return Table(
        names=names,
        columns=columns,
        lines=range(1, samples + 1),
        row_word="Sample",
        groups=groups,
        dt=next((step for step in steps if 0 < step < np.inf), None),
        hint=f"Only real vectors and matrices of {samples} samples are columns.",
    )


def read_frame(frame: Any) -> Table:
    """A DataFrame. An index of times, or one with a name, follows the other columns."""
    series = [frame.iloc[:, column] for column in range(frame.shape[1])]
    names = [str(name) for name in frame.columns]
    if frame.index.dtype.kind in "Mm" or frame.index.name is not None:
        series.append(frame.index.to_series())
        names.append(str(frame.index.name or "time"))
    if not len(frame):
        raise ValueError("The DataFrame has no rows. Pass one with a sample in each row.")
    columns = [
        one.to_numpy(_float_type(one.dtype), na_value=np.nan)
        if one.dtype.kind in "biuf"
        else one.to_numpy()
        for one in series
    ]
    lines = range(1, len(frame) + 1)
    return Table(names=names, columns=list(map(_column, columns)), lines=lines, row_word="Row")


def _column(array: np.ndarray) -> np.ndarray | list[str]:
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    if array.dtype.kind in "biuf":
        return array.astype(_float_type(array.dtype))
    return [str(cell) for cell in array]


def _float_type(dtype: Any) -> type:
    """Single precision is kept, so that marks for gaps can be rounded in the same way."""
    return np.float32 if dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4 else float
