"""Records that are arrays already: MATLAB and NumPy files, and DataFrames."""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxnn._support.archives import damage_as_value_error, read_array
from jaxnn._support.names import folded
from jaxnn.io import matlab
from jaxnn.io.limits import check_size, damaged
from jaxnn.io.table import Table, fields, matches

_SAMPLE_TIME = re.compile(r"dt|ts|tsampl?e?|deltat|timestep|sampl(e|ing)(time|period|interval)")
_SAMPLE_RATE = re.compile(r"fs|fsampl?e?|srate|sampl(e|ing)(rate|freq(uency)?)(hz)?")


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
    return tabulate_variables(variables, wanted)


def read_mat(data: bytes, wanted: Sequence[str]) -> Table:
    import scipy.io

    with damage_as_value_error(damaged):
        version = scipy.io.matlab.matfile_version(io.BytesIO(data))[0]
        size = matlab.unpacked_size(data) if version == 1 else len(data)
    if version == 2:
        raise ValueError("The file is in MATLAB's format 7.3. Save it again with `save -v7`.")
    check_size(size=size)
    with damage_as_value_error(damaged):
        (matlab.check_version_5 if version == 1 else matlab.check_version_4)(data)
        variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    return tabulate_variables(variables, wanted)


def _flattened(
    variables: Mapping[str, Any], prefix: str = "", path: str = ""
) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each array with its name and its path. A struct that is alone is left out of the name."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        elif isinstance(value, list):  # An array of structs, such as Simulink's signals.
            value = {str(number): item for number, item in enumerate(value, 1)}
        if isinstance(value, Mapping):
            inner = f"{prefix}{name}." if len(variables) > 1 else prefix
            yield from _flattened(value, inner, f"{path}{name}.")
        elif isinstance(value, np.ndarray | int | float):
            yield prefix + name, path + name, np.squeeze(value)


def tabulate_variables(variables: Mapping[str, Any], wanted: Sequence[str]) -> Table:
    """The vectors and matrices side by side, with time along their longer axis."""
    everything = list(_flattened(variables))
    paths = {name: path for name, path, _ in everything}
    arrays = {
        name: array.T if array.shape[0] < array.shape[-1] else array
        for name, _, array in everything
        if array.ndim in (1, 2) and array.size and array.dtype.kind in "biufMmU"
    }
    if not arrays:
        raise ValueError("The file has no vector or matrix of real numbers. Save the signals so.")
    listed, whole = list(arrays), [paths[name] for name in arrays]
    asked = [listed[i] for key in wanted for i in matches(key, listed) or fields(key, whole)[:1]]
    samples = max(len(arrays[name]) for name in asked or arrays)
    check_size(rows=samples, cells=sum(array.size for array in arrays.values()))
    names: list[str] = []
    columns: list[np.ndarray | list[str]] = []
    groups, sources = {}, []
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
            sources += [name] * len(parts)
    scalars = {
        path: float(value)
        for _, path, value in everything
        if not value.ndim and value.dtype.kind in "iuf" and 0 < value < np.inf
    }
    steps = {name: _sample_times(paths[name], scalars, whole) for name in set(sources)}
    return Table(
        names=names,
        paths=[paths[s] + name.removeprefix(s) for s, name in zip(sources, names, strict=True)],
        columns=columns,
        lines=range(1, samples + 1),
        row_word="Sample",
        groups=groups,
        steps={column: steps[name] for column, name in enumerate(sources)},
        hint=f"Only real vectors and matrices of {samples} samples are columns.",
    )


def _sample_times(signal: str, scalars: dict[str, float], arrays: list[str]) -> dict[str, float]:
    """Those nearest to a signal: in its struct, in one of settings there, or further out."""
    found: dict[tuple[int, bool, bool], dict[str, float]] = {}
    for path, value in scalars.items():
        *structs, name = path.split(".")
        is_rate = bool(_SAMPLE_RATE.fullmatch(folded(name)))
        if not is_rate and not _SAMPLE_TIME.fullmatch(folded(name)):
            continue
        around = [".".join(structs[: depth + 1]) + "." for depth in range(len(structs))]
        others = [struct for struct in around if not signal.startswith(struct)]
        # The struct of another run has signals of its own.
        if others and any(array.startswith(others[0]) for array in arrays):
            continue
        distance = (len(others) - len(around), bool(others), is_rate)
        found.setdefault(distance, {})[path] = 1 / value if is_rate else value
    return found[min(found)] if found else {}


def read_frame(frame: Any) -> Table:
    """A DataFrame. An index of times, or one with a name, follows the other columns."""
    series = [frame.iloc[:, column] for column in range(frame.shape[1])]
    names = [str(name) for name in frame.columns]
    index = frame.index.to_timestamp() if hasattr(frame.index, "to_timestamp") else frame.index
    if index.dtype.kind in "Mm" or index.name is not None:
        series.append(index.to_series())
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
