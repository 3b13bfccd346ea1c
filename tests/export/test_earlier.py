import os

import pytest

from goce_dask import DataWarning, commands
from goce_dask.export.earlier import overlapped
from tests.export.test_export import l1b, store  # noqa: F401


def product(start, stop, rest="0001.TGZ"):
    return f"GO_RPRO_EGG_NOM_1b_20100301T{start:02}0000_20100301T{stop:02}0000_{rest}"


def test_only_covered_products_of_our_own_kind_are_replaced():
    covered = [product(2, 3), product(3, 5)]
    others = [product(1, 3), product(2, 3, "0202.TGZ"), "l1b_20100301T060000.csv"]
    apart = [product(1, 2), product(6, 7), product(2, 3).replace("EGG", "SST"), "l1b_20100302T000000.csv"]
    day = {"l1b_20100301T000000.csv": ("20100301T000000", "20100302T000000")}
    assert overlapped(covered + others + apart, {product(2, 4): None, product(4, 6): None} | day) == (
        covered,
        others,
    )


def test_a_clipped_product_is_named_or_replaced(store, tmp_path):  # noqa: F811
    (old,) = commands.export(store, tmp_path, format="tgz", stop="2010-03-01T22:31:00").files
    with pytest.warns(DataWarning, match=old):
        commands.export(store, tmp_path, format="tgz")
    assert (tmp_path / old).exists()
    files = commands.export(store, tmp_path, format="tgz", overwrite=True).files
    assert sorted(os.listdir(tmp_path)) == sorted(files)
