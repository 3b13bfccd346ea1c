"""Objects that many tasks share, such as open arrays and kernels."""

import io
import pickle
import uuid
from functools import cached_property, lru_cache
from typing import Any, Generic, TypeVar

import cloudpickle
from zarr.storage import FsspecStore, LocalStore

from goce_dask.chunked.cluster.sharing import Witness

T = TypeVar("T")


class Parcel(Generic[T]):
    """Pickled once, hashed never, and unpickled once in each process that uses it.

    A `distributed` scheduler otherwise does all three for every task, which costs more than scheduling it.
    A process that does not see the Zarr stores of the content refuses to unpack it.
    """

    def __init__(self, content: T) -> None:
        self._token = uuid.uuid4().hex
        vars(self)["content"] = content

    @cached_property
    def content(self) -> T:
        return _unpack(self._packed)

    @cached_property
    def _packed(self) -> bytes:
        packer = _Packer(file := io.BytesIO())
        packer.dump(self.content)
        witnesses = [witness for store in packer.stores.values() if (witness := Witness.of(store))]
        return bytes(cloudpickle.dumps((self._token, witnesses, file.getvalue())))

    def __getstate__(self) -> dict[str, Any]:
        return {"_token": self._token, "_packed": self._packed}

    def __dask_tokenize__(self) -> str:
        return self._token

    def __hash__(self) -> int:
        return hash(self._token)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parcel) and self._token == other._token


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the stores that it meets."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.stores: dict[str, Any] = {}

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, LocalStore | FsspecStore):
            self.stores[repr(item)] = item
        return super().reducer_override(item)


@lru_cache(maxsize=64)
def _unpack(packed: bytes) -> Any:
    _, witnesses, content = pickle.loads(packed)
    for witness in witnesses:
        witness.check()
    return pickle.loads(content)
