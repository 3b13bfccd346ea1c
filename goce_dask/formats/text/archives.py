"""The readers' names from `goce_dask.archives`, which lies lower so that `earth` can unpack too."""

from goce_dask.archives import HEAD_BYTES, MAX_BYTES, Member, members

__all__ = ["HEAD_BYTES", "MAX_BYTES", "Member", "members"]
