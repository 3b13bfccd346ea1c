"""What all sections of the configuration share."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from goce_dask.numerics import gpstime


class Section(BaseModel):
    """A validated, immutable table of settings."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _time(value: Any) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(value)
    if isinstance(value, bool | float | list | dict):
        raise ValueError("must be a GPS time such as 2010-03-01T12:00:00")
    return gpstime.iso(gpstime.instant(value))


def shaped(*shapes: tuple[int, ...]) -> AfterValidator:
    """Accept nested lists or arrays of finite numbers in one of these shapes, and keep them as lists."""

    def check(value: Any) -> Any:
        wanted = " or ".join("".join(f"[{n}]" for n in shape) or "one number" for shape in shapes)
        try:
            array = np.asarray(value)
        except ValueError:
            raise ValueError(f"has rows of different length; it must have the shape {wanted}") from None
        if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
            raise ValueError("must hold finite numbers only")
        if array.shape not in shapes:
            raise ValueError(f"has the shape {list(array.shape)}; it must be {wanted}")
        return array.astype(float).tolist()

    return AfterValidator(check)


def _positive(value: Any) -> Any:
    if not np.all(np.asarray(value) > 0):
        raise ValueError("must be greater than 0")
    return value


POSITIVE = AfterValidator(_positive)

Time = Annotated[str, BeforeValidator(_time)]
"""GPS time, kept as ISO 8601 text. In TOML, quote it to keep more than six decimals."""
Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, BeforeValidator(_number), Field(ge=0)]
PositiveVector = Annotated[Any, shaped((3,)), POSITIVE]
