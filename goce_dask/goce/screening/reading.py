"""Stored data in the package's conventions, as the table `[conventions]` describes them."""

import uuid
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from goce_dask.chunked.blocks import Block
from goce_dask.chunked.overlap import Window
from goce_dask.chunked.streams import Stream
from goce_dask.settings.goce import Conventions

_MODES = ("acc_differential", "acc_common")

T = TypeVar("T")


def apply(window: Window, settings: Conventions) -> Window:
    """The window as it would be had the store followed the conventions. The defaults copy nothing."""
    others = {
        name: {**block, "quaternion": quaternions(block["quaternion"], settings)}
        if "quaternion" in block
        else block
        for name, block in renamed(window.others, settings).items()
    }
    return replace(window, epochs=accelerations(window.epochs, settings), others=others)


def renamed(groups: Mapping[str, T], settings: Conventions) -> dict[str, T]:
    """Trackers and their temperatures under their true numbers."""
    ids = {"str": settings.tracker_ids, "temperature": settings.temperature_ids or settings.tracker_ids}
    names = {f"{kind}{i}": f"{kind}{true}" for kind in ids for i, true in enumerate(ids[kind], 1)}
    return {names.get(name, name): group for name, group in groups.items()}


def quaternions(stored: np.ndarray, settings: Conventions) -> np.ndarray:
    """Scalar first, from the inertial frame to the sensor's."""
    if settings.quaternion_order != "wxyz":
        stored = stored.take([settings.quaternion_order.index(part) for part in "wxyz"], axis=-1)
    return stored * np.array([1.0, -1.0, -1.0, -1.0]) if settings.conjugate else stored


def accelerations(block: Block, settings: Conventions) -> Block:
    """The block with both modes as (epoch, pair, axis). One without them comes back as it is."""
    if not all(name in block for name in _MODES):
        return block
    stored = _MODES[::-1] if settings.swap_modes else _MODES
    differential, common = (arranged(block[name], settings) for name in stored)
    if settings.negate_differential:
        differential = -differential
    return {**block, "acc_differential": differential, "acc_common": common}


def arranged(mode: np.ndarray, settings: Conventions) -> np.ndarray:
    """One mode, (..., 3, 3): transposed first, then with its pairs and axes in the order x, y, z."""
    if settings.transpose:
        mode = np.ascontiguousarray(mode.swapaxes(-1, -2))
    for dimension, order in (-2, settings.pair_order), (-1, settings.axis_order):
        if order != "xyz":
            mode = mode.take([order.index(axis) for axis in "xyz"], axis=dimension)
    return mode


def read_now(stream: Stream, first: int, end: int) -> Block:
    """A few rows of a stream, at once and as they are stored."""
    task = stream.read(first, end)
    if not stream.dependencies:
        return task()
    name = f"rows-{uuid.uuid4().hex}"
    sources: list[Any] = stream.dependencies
    graph = HighLevelGraph.from_collections(name, {name: Task(name, dict, task)}, sources)
    return Delayed(name, graph).compute()
