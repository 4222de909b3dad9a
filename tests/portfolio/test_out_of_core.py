import tracemalloc

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import cvx_ges as ges
from cvx_ges.portfolio import optimize
from cvx_ges.portfolio._streamed import _DaskBlocks

RETURNS = np.random.default_rng(0).standard_t(5, (4000, 4)) * [0.01, 0.02, 0.01, 0.03] + 0.001


def assert_same_optimum(result, returns=RETURNS, alpha=0.9, **options):
    expected = optimize(returns, alpha, "power:2", **options)
    assert result.status == "optimal"
    assert result.value == pytest.approx(expected.value, rel=1e-6)
    assert result.risk == pytest.approx(
        ges.numeric.risk(-returns @ result.weights, alpha, "power:2")
    )
    assert result.risk_contributions.sum() == pytest.approx(result.risk)


@pytest.mark.parametrize("alpha", [0, 0.99])
def test_a_memmap_too_large_for_memory_is_never_gathered(alpha, tmp_path, monkeypatch):
    monkeypatch.setattr("cvx_ges.portfolio._streamed._BLOCK_ENTRIES", 50_000)
    monkeypatch.setattr("cvx_ges.portfolio._streamed._MEMORY_SHARE", 0)
    values = np.random.default_rng(1).normal(size=(400_000, 40)).astype(np.float32) / 100
    np.save(tmp_path / "returns.npy", values)
    options = {"bounds": (0, np.arange(40) < 4)}
    optimize(values[:50])
    tracemalloc.start()
    result = optimize(np.load(tmp_path / "returns.npy", mmap_mode="r"), alpha, "power:2", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * values.size / 2
    assert_same_optimum(result, values.astype(float), alpha, **options)


def test_a_dask_frame_keeps_its_labels():
    frame = dd.from_pandas(pd.DataFrame(RETURNS, columns=list("ABCD")), npartitions=3)
    options = {"objective": "max_return", "max_risk": 0.02}
    result = optimize(frame, 0.9, "power:2", **options)
    assert list(result.weights.index) == list("ABCD")
    assert_same_optimum(result, **options)


def test_bad_dask_data_is_located():
    broken = RETURNS.copy()
    broken[2500, 1] = np.nan
    with pytest.raises(ges.InputError, match="column 1, at row 2500"):
        optimize(da.from_array(broken, chunks=(1000, 2)))
    with pytest.raises(ges.InputError, match="prices"):
        optimize(da.from_array(RETURNS + 5, chunks=1000))


def test_a_cluster_gives_the_same_optimum_when_a_worker_is_lost(monkeypatch):
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        data = (da.from_array(RETURNS, chunks=(1000, 4)) + 0).persist()
        assert_same_optimum(optimize(data, 0.9, "power:2"))

        holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
        product, calls = _DaskBlocks._results, []

        def lose_a_worker(self, *call):
            calls.append(call)
            if len(calls) == 3:
                nanny = next(n for n in cluster.workers.values() if n.worker_address == holder)
                nanny.process.process.kill()
            return product(self, *call)

        monkeypatch.setattr(_DaskBlocks, "_results", lose_a_worker)
        assert_same_optimum(optimize(data, 0.9, "power:2"))
        assert len(calls) > 3 and holder not in client.has_what()
