"""Recovery on worker processes: the same field, little traffic, and workers that come and go."""

import os
from functools import partial

import numpy as np
import pytest
from distributed import Client

from benchmarks.traffic import metered
from goce_dask import commands, earth, open_store, simulate
from goce_dask.chunked.runner import Runner
from goce_dask.chunked.storage.layout import Store
from goce_dask.chunked.storage.recipe import Recipe
from goce_dask.chunked.storage.writer import write
from goce_dask.recovery import direct, driver, iterative

CONFIG = {"recovery": {"observations": ["gradients"], "gradients": {"components": ["zz"]}}}


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    path = tmp_path_factory.mktemp("cluster") / "flight"
    tree = simulate.gradiometry(earth.kaula_field(8), 31, 2, inclination=90, noise=True, outliers=1e-3)
    write(Store(path), {k: node.to_dataset() for k, node in tree.children.items()}, Recipe("test", {}))
    return path


@pytest.fixture(scope="module")
def client():
    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", **loopback) as client:
        yield client


@pytest.mark.parametrize(("method", "work"), [("iterative", None), ("direct", "work"), ("torus", None)])
def test_the_field_is_that_of_threads(client, flight, tmp_path, method, work):
    solve = partial(commands.recover, flight, config=CONFIG, max_degree=8, method=method, report=False)
    threads = solve(tmp_path / "threads.gfc", scheduler="threads")
    before = sum(client.run(received).values())
    found = solve(tmp_path / "cluster.gfc", work=work and tmp_path / work)
    assert sum(client.run(received).values()) > before
    assert (found.observations, found.outliers) == (threads.observations, threads.outliers)
    assert (np.abs(found.model.c - threads.model.c) <= 1e-4 * threads.model.c_sigma).all()
    np.testing.assert_allclose(found.model.c_sigma, threads.model.c_sigma, rtol=1e-6)


def processes(problem):
    """The process that each arc is worked on in."""
    return problem.observations[0].total(lambda arc: [os.getpid()], "processes")


def received(dask_worker):
    """Bytes from other workers."""
    return sum(entry["total"] for entry in dask_worker.transfer_incoming_log)


def test_only_coefficients_and_one_sum_travel(client, flight):
    white = {"recovery": CONFIG["recovery"] | {"noise": "white"}}
    problem = driver.make_problem(open_store(flight), 20, white)
    size, observed = len(problem.unknowns), 17 * 8 * problem.observations[0].stream.size
    assert len(set(processes(problem))) == 2
    before = client.run(received)
    with metered(client) as sizes:
        iterative.normal_product(problem, np.ones(size), "iteration")
    after = client.run(received)
    assert 4 * 8 * size < sum(sizes) < 0.05 * observed
    assert 8 * size < sum(after.values()) - sum(before.values()) < 0.01 * observed
    with metered(client) as sizes:
        direct.normals(problem)
    assert 2 <= sum(sizes) / (4 * size**2) < 3  # one triangle, in and out


def die_once(marker, arc):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return len(arc.time)
    os._exit(1)


def test_a_lost_worker_loses_nothing_and_a_late_one_is_used(client, flight, tmp_path):
    with Runner():
        problem = driver.make_problem(open_store(flight), 8, CONFIG)
        item, vector, first = problem.observations[0], np.ones(len(problem.unknowns)), processes(problem)
        epochs = item.total(lambda arc: len(arc.time), "epochs")
        image = iterative.normal_product(problem, vector, "before")
        assert item.total(partial(die_once, tmp_path / "died"), "dying") == epochs
        client.wait_for_workers(2)  # the nanny starts another
        later = processes(problem)
        assert len(later) == len(first) and len(set(later)) == 2 and len(set(later) - set(first)) == 1
        np.testing.assert_allclose(iterative.normal_product(problem, vector, "after"), image, rtol=1e-9)
