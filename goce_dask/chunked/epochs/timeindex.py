"""The xarray index of a lazy `time`: a pandas index that is read only as far as an operation needs."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from goce_dask.chunked.epochs.axis import AXES, Axis
from goce_dask.numerics.gpstime import to_nanoseconds


def time_coordinate(time: xr.Variable) -> xr.Coordinates:
    """`time` with an index, made without reading it."""
    if not isinstance(time.data, da.Array) or time.dtype.kind != "M" or time.dims != ("time",):
        return xr.Coordinates({"time": time}, indexes={} if time.chunks else None)
    index = TimeIndex(Axis(time.data), "time", time.dtype)
    return xr.Coordinates(index.create_variables({"time": time}), indexes={"time": index})


class _Coordinate(xr.Variable):
    """Hands its values to the index when it is loaded, so that loaded data no longer need their store."""

    __slots__ = ()

    def _set_data(self, data: Any) -> None:
        axis = AXES.get(self._data.name) if isinstance(self._data, da.Array) else None
        xr.Variable.data.fset(self, data)  # type: ignore[attr-defined]
        if axis is not None and axis.loaded is None and isinstance(data, np.ndarray):
            axis.loaded = pd.DatetimeIndex(data)

    data = property(xr.Variable.data.fget, _set_data)  # type: ignore[attr-defined]


class _LikePandas(type):
    """xarray joins only indexes whose classes compare equal, and refuses others unless the labels agree."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is PandasIndex

    def __hash__(cls) -> int:
        return hash(PandasIndex)


class TimeIndex(PandasIndex, metaclass=_LikePandas):
    """Whatever is not overridden here reads `index`, and then is xarray's own code."""

    def __init__(self, array: Any, dim: Hashable, coord_dtype: Any = None, *, fastpath: bool = False) -> None:
        self._axis = array if isinstance(array, Axis) else Axis(None, pd.Index(array))
        self._name = getattr(array, "name", None) or dim
        self.dim, self.coord_dtype = dim, array.dtype if coord_dtype is None else coord_dtype
        # xarray gives a new index the coordinate of the old one. These rows of it are ours, or None.
        self._rows: slice | np.ndarray | None = slice(None)

    def __reduce__(self) -> tuple[Any, ...]:
        return TimeIndex, (self._axis, self.dim, self.coord_dtype), {"_name": self._name}

    def __repr__(self) -> str:
        return f"TimeIndex({self._axis.size} epochs)"

    @property
    def index(self) -> pd.Index:
        if self._axis.loaded is None:
            self._axis.loaded = self._axis.read(0, self._axis.size)
        if self._axis.loaded.name != self._name:
            self._axis.loaded = self._axis.loaded.rename(self._name)
        return self._axis.loaded

    @index.setter
    def index(self, index: pd.Index) -> None:
        self._axis = Axis(None, index)

    def _with(self, axis: Axis, rows: slice | np.ndarray | None = slice(None)) -> "TimeIndex":
        new = TimeIndex(axis, self.dim, self.coord_dtype)
        new._name, new._rows = self._name, rows
        return new

    def _replace(self, index: pd.Index, dim: Hashable = None, coord_dtype: Any = None) -> PandasIndex:
        return PandasIndex(index, dim or self.dim, coord_dtype or self.coord_dtype)

    def _copy(self, deep: bool = True, memo: dict[int, Any] | None = None) -> "TimeIndex":
        return self._with(self._axis)

    def rename(self, name_dict: Mapping[Any, Hashable], dims_dict: Mapping[Any, Hashable]) -> "TimeIndex":
        new = self._with(self._axis)
        new._name, new.dim = name_dict.get(self._name, self._name), dims_dict.get(self.dim, self.dim)
        return new

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> dict[Any, Any]:
        axis, given = self._axis, (variables or {}).get(self._name)
        rows, self._rows = self._rows, slice(None)
        data = axis.lazy if given is None or rows is None else given.data[rows]
        if isinstance(data, da.Array) and axis.lazy is not None:
            axis = self._axis = AXES.setdefault(data.name, axis)
            described = () if given is None else (given.attrs, given.encoding)
            return {self._name: _Coordinate((self.dim,), data, *described)}
        if axis.loaded is None:
            axis.loaded = pd.DatetimeIndex(data)
        return super().create_variables(variables)

    def isel(self, indexers: Mapping[Any, Any]) -> "TimeIndex | None":
        rows = indexers[self.dim]
        if isinstance(rows, xr.Variable) and rows.dims != (self.dim,):
            return None
        if not isinstance(rows, slice) and (rows := np.asarray(rows)).ndim != 1:
            return None
        return self._with(self._axis.take(rows), rows)

    def equals(self, other: xr.Index, *, exclude: frozenset[Hashable] | None = None) -> bool:
        if not isinstance(other, PandasIndex) or self.dim != other.dim:
            return False
        if isinstance(other, TimeIndex):
            return self._axis.equals(other._axis)
        return len(other.index) == self._axis.size and bool(self.index.equals(other.index))

    @classmethod
    def concat(
        cls, indexes: Sequence[Any], dim: Hashable, positions: Iterable[Iterable[int]] | None = None
    ) -> Any:
        if positions is None and all(isinstance(i, cls) and i._axis.loaded is None for i in indexes):
            return indexes[0]._with(Axis(da.concatenate([i._axis.lazy for i in indexes])), None)
        return PandasIndex.concat(indexes, dim, positions)

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        (label,) = labels.values()
        windows = self._windows(label)
        if windows is None:
            return super().sel(labels, method, tolerance)

        def within(window: tuple[int, int], label: Any) -> Any:
            part = PandasIndex(self._axis.read(*window), self.dim, self.coord_dtype)
            found = part.sel({self._name: label}, method, tolerance)
            rows, (start, stop) = found.dim_indexers[self.dim], window
            if isinstance(rows, slice):
                first, end, _ = rows.indices(stop - start)
                found.dim_indexers[self.dim] = slice(start + first, start + end)
            else:
                found.dim_indexers[self.dim] = rows + start
            return found

        if not isinstance(label, slice):
            return within(windows[0], label)
        first = within(windows[0], slice(label.start, None)).dim_indexers[self.dim].start
        found = within(windows[1], slice(None, label.stop))
        end = None if label.stop is None else found.dim_indexers[self.dim].stop
        found.dim_indexers[self.dim] = slice(first, end, label.step)
        return found

    def _windows(self, label: Any) -> list[tuple[int, int]] | None:
        """The rows that decide a label, or each end of a slice. None where the table cannot tell."""
        if self._axis.loaded is not None or not self._axis.size:
            return None
        try:
            if not isinstance(label, slice):
                return [self._axis.rows_around(*_span(label))]
            if label.step is not None and label.step < 0:
                return None
            ends = [None if end is None else _span(end)[i] for i, end in enumerate((label.start, label.stop))]
            return [(0, 0) if end is None else self._axis.rows_around(end, end) for end in ends]
        except (ValueError, TypeError, OverflowError):  # unsorted times, or a label for pandas to judge
            return None


def _span(label: Any) -> tuple[int, int]:
    """The first and last GPS time that a label can mean. A string such as "2010-03" is a whole period."""
    values = np.asarray(label)
    if values.dtype.kind == "U" and not values.ndim:
        period = pd.Period(values.item())
        times = pd.DatetimeIndex([period.start_time, (period + 1).start_time])
    elif values.dtype.kind in "MOU":
        times = pd.DatetimeIndex(values.ravel())
    else:
        raise TypeError("not a time")
    if times.hasnans or times.tz is not None:
        raise ValueError("not a GPS time")
    nanoseconds = to_nanoseconds(times.as_unit("ns").values)
    return int(nanoseconds.min()), int(nanoseconds.max())
