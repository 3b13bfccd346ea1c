"""Objects that many tasks share, such as open arrays and kernels."""

import pickle
import uuid
from functools import cached_property, lru_cache
from typing import Any, Generic, TypeVar

import cloudpickle

T = TypeVar("T")


class Parcel(Generic[T]):
    """Pickled once, hashed never, and unpickled once in each process that uses it.

    A `distributed` scheduler otherwise does all three for every task, which costs more than scheduling it.
    """

    def __init__(self, content: T) -> None:
        self._token = uuid.uuid4().hex
        vars(self)["content"] = content

    @cached_property
    def content(self) -> T:
        return _unpack(self._packed)

    @cached_property
    def _packed(self) -> bytes:
        return bytes(cloudpickle.dumps((self._token, self.content)))

    def __getstate__(self) -> dict[str, Any]:
        return {"_token": self._token, "_packed": self._packed}

    def __dask_tokenize__(self) -> str:
        return self._token


@lru_cache(maxsize=64)
def _unpack(packed: bytes) -> Any:
    return pickle.loads(packed)[1]
