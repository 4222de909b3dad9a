"""Work that is handed to joblib or Dask: any backend, solves inside tasks, and a busy cluster."""

import threading
from contextlib import contextmanager
from multiprocessing.pool import ThreadPool

import cvxpy as cp
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, Event, LocalCluster, secede

import cvx_ges as ges
from cvx_ges import _batches
from cvx_ges.solvers.subsolvers.blocks import _solver, _workers

RETURNS = np.random.default_rng(0).normal(0, 0.01, (1200, 3))
HANG = 120  # seconds after which a wait counts as a deadlock


@pytest.fixture(autouse=True)
def pieces_of_both_kinds(monkeypatch):
    ranges = [(0, 40, True), (40, 80, True), (80, 100, False), (100, 120, False)]
    monkeypatch.setattr(_solver, "_ranges", lambda blocks: ranges)


def two_stages(integer=False, **options):
    rng = np.random.default_rng(0)
    capacity = cp.Variable(3, integer=integer)
    output, unmet = cp.Variable((120, 3), nonneg=True), cp.Variable(120, nonneg=True)
    running = cp.sum(cp.multiply(output, rng.uniform(1, 7, (120, 3))), axis=1) + 60 * unmet
    served = cp.sum(output, axis=1) + unmet == rng.lognormal(2, 0.3, 120)
    rows = [served, output <= capacity[None, :], capacity >= 0]
    total = [9, 5, 2] @ capacity + cp.mean(running) + ges.risk(running, 0.5)
    result = ges.solve(cp.Problem(cp.Minimize(total), rows), engine="cuts", **options)
    assert result.status == "optimal" and result.recognised
    return result.bound, output.value.tobytes()


def backtest(**options):
    walk = ges.portfolio.walk_forward(RETURNS, 0.9, train=60, test=190, **options)
    return walk.weights.to_numpy().tobytes()


def projections(**options):
    region = ges.Polyhedron(A_eq=np.ones((1, 3)), b_eq=[1.0])
    return [found.x.tobytes() for found in region.project_many(RETURNS[:6], 0.5, **options)]


def anomalies(**options):
    found = ges.anomaly.peaks_over_threshold(RETURNS[:104, 0], lookback=100, **options)
    return found.to_csv()


class Minimal(joblib.parallel.ParallelBackendBase):
    """Only what joblib demands: no generators, no timeouts, and a ``client`` that is not Dask's."""

    def effective_n_jobs(self, n_jobs):
        return 2

    def configure(self, n_jobs=1, parallel=None, **options):
        self.client = ThreadPool(2)
        return 2

    def terminate(self):
        self.client.terminate()

    def submit(self, func, callback=None):
        return self.client.apply_async(func, callback=callback)

    apply_async = submit  # its name before joblib 1.5
    client = "not connected"


@pytest.fixture
def client():
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing", "own", "dask"])
def test_the_backend_changes_no_answer(backend, request, monkeypatch):
    monkeypatch.setitem(joblib.parallel.BACKENDS, "own", Minimal)
    monkeypatch.setattr("cvx_ges.portfolio._windows._BATCH_CELLS", 1)
    if backend == "dask":
        request.getfixturevalue("client")
    for run in (two_stages, backtest, projections, anomalies):
        alone = run(n_jobs=1)
        with joblib.parallel_config(backend=backend):
            assert run(n_jobs=2) == alone, run.__name__


def two_stages_on_dask(time_limit, has_seceded=False):
    if has_seceded:
        secede()
    with joblib.parallel_config(backend="dask"):
        return two_stages(n_jobs=-1, time_limit=time_limit)


def least_risk(time_limit):
    blocks = da.from_array(RETURNS, chunks=(600, 3))
    return ges.portfolio.optimize(blocks, time_limit=time_limit).risk


def on_every_thread(client, function, *arguments):
    futures = [
        client.submit(function, *arguments, workers=[address], pure=False)
        for address in client.nthreads()
    ]
    return [future.result(timeout=HANG) for future in futures]


@pytest.mark.parametrize("arguments", [(None,), (None, True), (100 * HANG,)])
def test_solves_inside_tasks_do_not_wait_for_each_other(client, arguments):
    assert on_every_thread(client, two_stages_on_dask, *arguments) == [two_stages()] * 2


@pytest.mark.parametrize("time_limit", [None, 100 * HANG])
def test_streamed_solves_inside_tasks_do_not_wait_for_each_other(client, time_limit):
    risk = ges.portfolio.optimize(RETURNS).risk
    assert on_every_thread(client, least_risk, time_limit) == pytest.approx([risk] * 2, rel=1e-5)


def hold_a_thread(name):
    Event(name).set()
    return Event("release").wait(HANG)


@contextmanager
def busy(client):
    """Every thread is held until the block ends, which it must do without them."""
    holders = [client.submit(hold_a_thread, own, workers=[own]) for own in client.nthreads()]
    assert all(Event(address).wait(HANG) for address in client.nthreads())
    try:
        yield
    finally:
        Event("release").set()
    assert all(client.gather(holders))


@pytest.mark.parametrize("integer", [False, True])
def test_under_a_time_limit_a_busy_cluster_is_not_waited_for(client, integer, monkeypatch):
    monkeypatch.setattr(_workers, "_PATIENCE", 1e-6)
    with busy(client), joblib.parallel_config(backend="dask"):
        found = two_stages(integer, n_jobs=-1, time_limit=100 * HANG)
    assert found == two_stages(integer)


def test_under_a_time_limit_a_free_cluster_still_does_the_work(client, monkeypatch):
    alone, threads, solve = two_stages(), set(), _solver.InStep.solve

    def spy(*arguments):
        threads.add(threading.current_thread())
        return solve(*arguments)

    monkeypatch.setattr(_solver.InStep, "solve", spy)
    assert two_stages_on_dask(100 * HANG) == alone
    assert threads and threading.current_thread() not in threads


def test_returns_on_a_busy_cluster_are_not_waited_for_past_the_time_limit(client, monkeypatch):
    monkeypatch.setattr(_batches, "_SECONDS_BETWEEN_POLLS", 0.01)
    array = da.from_array(RETURNS, chunks=(600, 3))
    frame = dd.from_pandas(pd.DataFrame(RETURNS), npartitions=2)
    with busy(client):
        for returns in (array, array[array[:, 0] < 1], frame):
            with pytest.raises(ges.SolverError, match="time_limit ran out while the Dask cluster"):
                ges.portfolio.optimize(returns, time_limit=0.01)


def test_returns_on_a_free_cluster_are_read_past_the_time_limit(client, monkeypatch):
    monkeypatch.setattr(_batches, "_SECONDS_BETWEEN_POLLS", 0.001)
    array = da.from_array(RETURNS, chunks=(600, 2))
    result = ges.portfolio.optimize(array[array[:, 0] < 1], time_limit=1e-6)
    assert result.status == "user_limit"
