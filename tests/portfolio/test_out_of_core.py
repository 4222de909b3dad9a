import pickle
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
    monkeypatch.setattr("cvx_ges.portfolio._streamed._BLOCK_ENTRIES", 200_000)
    monkeypatch.setattr("cvx_ges.portfolio._streamed._MEMORY_SHARE", 0)
    values = np.random.default_rng(1).normal(size=(800_000, 30)).astype(np.float32) / 100
    np.save(tmp_path / "returns.npy", values)
    options = {"bounds": (0, np.arange(30) < 4)}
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


def test_a_memmap_that_fits_is_an_ordinary_array(tmp_path, monkeypatch):
    np.save(tmp_path / "returns.npy", RETURNS)
    monkeypatch.delattr("cvx_ges.portfolio._streamed.on_disk")
    assert_same_optimum(optimize(np.load(tmp_path / "returns.npy", mmap_mode="r"), 0.9, "power:2"))


def market(rows, assets=8):
    rng = np.random.default_rng(2)
    common = rng.standard_t(5, (rows, 1)) * rng.uniform(0.2, 1, assets)
    return (common + rng.standard_t(5, (rows, assets)) + rng.uniform(0, 0.2, assets)) / 100


def counted(values, reads, shuffle):
    """In ten blocks, whose rows may come in another order each time."""

    counts = [0] * 10  # by block, so that the orders do not depend on Dask's schedule

    def read(block, block_id=None):
        reads.append(len(block) / len(values))
        counts[at := block_id[0]] += 1
        rng = np.random.default_rng([0, at, counts[at]])
        return rng.permutation(block) if shuffle else block

    blocks = da.from_array(values, chunks=(len(values) // 10, -1))
    return blocks.map_blocks(read, meta=np.zeros((0, 0)))


@pytest.mark.parametrize("bounds", [(0, 1), None], ids=["long", "free"])
@pytest.mark.parametrize("rows", [1000, 5000, 200_000])
@pytest.mark.parametrize("alpha", [0.95, 0.5, 0])
def test_shuffled_blocks_give_the_optimum_in_few_reads(alpha, rows, bounds):
    values, reads = market(rows), []
    result = optimize(counted(values, reads, shuffle=True), alpha, "power:2", bounds=bounds)
    assert_same_optimum(result, values, alpha, bounds=bounds)
    assert sum(reads) <= 25


@pytest.mark.parametrize("alpha", [0.95, 0])
@pytest.mark.parametrize("by_row", ["probabilities", "benchmark", "both"])
def test_data_by_row_need_an_order_that_stays(by_row, alpha):
    values, rng = market(60_000), np.random.default_rng(3)
    options = {
        "probabilities": rng.dirichlet(np.ones(60_000)),
        "benchmark": values[:, 0] / 2 + rng.normal(0, 0.004, 60_000),
    }
    options = options if by_row == "both" else {by_row: options[by_row]}
    result = optimize(counted(values, [], shuffle=False), alpha, "power:2", **options)
    expected = optimize(values, alpha, "power:2", **options)
    losses = options.get("benchmark", 0) - values @ result.weights
    assert result.status == "optimal" and result.value == pytest.approx(expected.value, rel=1e-6)
    assert result.risk == pytest.approx(
        ges.numeric.risk(losses, alpha, "power:2", options.get("probabilities"))
    )
    assert result.expected_return == pytest.approx(expected.expected_return, rel=1e-2)
    with pytest.raises(ges.InputError, match="shuffled"):
        optimize(counted(values, [], shuffle=True), alpha, "power:2", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "max_return", "max_risk": 0.006},
        {"objective": "max_ratio"},
        {"max_assets": 3},
        {"tol": 1e-8},
        {"max_risk": ges.portfolio.RiskCap(0.03, 0.99), "objective": "utility"},
        {"benchmark": {0: 0.5, 1: 0.5}, "bounds": (0, 0.3)},
    ],
    ids=lambda options: "-".join(options),
)
def test_other_models_on_a_long_tail(options):
    values = market(30_000)
    result = optimize(counted(values, [], shuffle=True), 0, "power:2", **options)
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimize(values, 0, "power:2", **options).value, rel=1e-6)


def test_for_a_short_tail_only_the_tail_reaches_the_caller(monkeypatch):
    values, sizes, results = market(1_000_000, 4), [], _DaskBlocks._results

    def measured(self, promises):
        found = results(self, promises)
        sizes.append(len(pickle.dumps(found)))
        return found

    monkeypatch.setattr(_DaskBlocks, "_results", measured)
    result = optimize(da.from_array(values, chunks=(100_000, -1)), 0.995, "power:2")
    assert_same_optimum(result, values, 0.995)
    assert max(sizes) < len(values)  # an eighth of one number for each scenario
