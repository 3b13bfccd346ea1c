"""How the stored data differ from the package's conventions. The defaults say that they do not."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from goce_dask.settings.base import Count, Section


def _each_once(value: tuple[int, ...]) -> tuple[int, ...]:
    if sorted(value) != [1, 2, 3]:
        raise ValueError("must hold each of 1, 2 and 3 once")
    return value


Ids = Annotated[tuple[Count, ...], AfterValidator(_each_once)]
Order = Literal["xyz", "xzy", "yxz", "yzx", "zxy", "zyx"]
QuaternionOrder = Literal["wxyz", "xyzw", "zwxy"]


class Conventions(Section):
    check: bool = True
    quaternion_order: QuaternionOrder = "wxyz"
    conjugate: bool = False
    tracker_ids: Ids = (1, 2, 3)
    temperature_ids: Ids | None = None
    swap_modes: bool = False
    transpose: bool = False
    pair_order: Order = "xyz"
    axis_order: Order = "xyz"
    negate_differential: bool = False
