"""Every link and switch against enumeration, and the root bound and history of a solve."""

import pickle
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np
import pytest
from milp.helpers import (
    SHAPES,
    assert_proved,
    best_of_all_orders,
    solve_arrays,
    solve_file,
    solvers,
    with_solver,
)

import cvx_ges as ges
from cvx_ges.backends import _highs, _scip
from cvx_ges.backends._reply import Reply
from cvx_ges.milp import _backends, _solve, build_projection

LINKS = ("big-m", "bilinear", "disaggregated")
SWITCHES = ("cumulative", "top_sums", "layers", "own_limits")
VARIANTS = [
    {"link": link, **dict(zip(SWITCHES, on, strict=True))}
    for link in LINKS
    for on in product((False, True), repeat=4)
]
paper_model = partial(build_projection, method="milp-paper")


def named(options):
    return "+".join([options["link"], *(name for name in SWITCHES if options[name])])


@cache
def case(shape, seed):
    """Signed rows, a box, and the optimum over the 24 orders."""
    rng = np.random.default_rng(seed)
    A, inside = rng.normal(size=(4, 4)), rng.random(4)
    point, b, alpha = inside + 2 * rng.normal(size=4), A @ inside, (0.0, 0.1, 0.3)[seed % 3]
    w = ges.weights(4, alpha, SHAPES[shape])
    return point, A, b, alpha, best_of_all_orders(point, A, b, w, (-1, 2))


def assert_history(result):
    seconds, distances, bounds = np.array(result.history).T
    assert result.history[-1][1:] == (result.distance, result.bound)
    assert seconds[0] >= 0 and np.all(np.diff(seconds) >= 0) and seconds[-1] <= result.time
    assert np.all(np.diff(distances) <= 0) and np.all(np.diff(bounds) >= 0)
    assert np.all((np.diff(distances) < 0) | (np.diff(bounds) > 0))
    assert 0 <= result.root_bound <= result.bound


@pytest.mark.parametrize("options", VARIANTS, ids=named)
def test_every_variant_equals_the_best_of_all_orders(options, tmp_path):
    number = VARIANTS.index(options)
    for turn, shape in enumerate(["convex", "concave", "s-shaped"], number):
        point, A, b, alpha, optimum = case(shape, turn % 4)
        model = build_projection(
            point, A, b, alpha, SHAPES[shape], False, bounds=(-1, 2), **options
        )
        assert model.options == options
        if turn % 3:
            on_scip = options["link"] == "bilinear" or number % 5 == 0
            result = model.solve("scip" if on_scip else "highs")
            assert_proved(result, optimum, A, b)
            assert_history(result)
        else:  # a solve may end without U, and caps its bound by its point; a file does neither
            model.write(path := tmp_path / ("model.lp" if number % 2 else "model.mps"))
            value, values = solve_file(path, "scip" if model.products else "highs")
            assert value == pytest.approx(optimum, rel=1e-5)
            assert len(values) == model.size.variables


@pytest.mark.parametrize("options", VARIANTS, ids=named)
def test_the_start_is_a_solution_of_every_variant(options, monkeypatch):
    class Checked(Exception):
        pass

    def backend(program, start, settings):
        if settings.relaxation:
            return Reply("optimal", bound=0.0)
        rows = program.matrix @ start
        assert np.all((program.row_lower - 1e-9 <= rows) & (rows <= program.row_upper + 1e-9))
        if options["link"] == "bilinear":
            totals, matrix, vector = program.products
            assert start[totals] == pytest.approx(start[matrix] @ start[vector])
        raise Checked

    monkeypatch.setitem(_backends.BACKENDS, "scip", backend)
    monkeypatch.setattr(_solve, "RESTARTS", 0)
    with pytest.raises(Checked):
        build_projection(*ges.paper_instance(5), 0.0, SHAPES["s-shaped"], **options).solve("scip")


@pytest.mark.parametrize("link", LINKS[1:])
def test_a_cumulative_permutation_stays_whole_on_scip(link):
    model = paper_model(*ges.paper_instance(5), 0.1, "power:2", link=link, cumulative=True)
    assert model.solve("scip").status == "optimal"


def test_the_methods_are_all_switches_on_and_all_off():
    build = partial(build_projection, *ges.paper_instance(5), 0.0, SHAPES["s-shaped"])
    for method, other, on in [("milp", "milp-paper", True), ("milp-paper", "milp", False)]:
        usual, switched = build(method=method), build(method=other, **dict.fromkeys(SWITCHES, on))
        assert np.array_equal(usual.matrix.toarray(), switched.matrix.toarray())
        assert np.array_equal(usual.upper, switched.upper)
    models = [build(**options) for options in VARIANTS]
    assert len({(model.size, model.upper.tobytes()) for model in models}) == len(VARIANTS)
    assert "'milp', link='bilinear', layers=False: " in repr(build(link="bilinear", layers=False))


def test_the_relaxations_rise_from_big_m_to_top_sums():
    instance = ges.paper_instance(10)
    big_m, disaggregated, top_sums = (
        solve_arrays(paper_model(*instance, 0.0, "power:2", **options), integer=False).fun
        for options in ({}, {"link": "disaggregated"}, {"top_sums": True})
    )
    assert big_m == pytest.approx(0, abs=1e-9)
    # Row and column sums of Q say only that s and y have one total, which gives the mean.
    assert disaggregated == pytest.approx(0.138413044, rel=1e-7)
    assert top_sums == pytest.approx(0.21416697, rel=1e-7)


@pytest.mark.parametrize(
    ("link", "solver"), [("big-m", "highs"), ("big-m", "scip"), ("bilinear", None)]
)
def test_top_sums_alone_prove_thirty_dimensions_at_the_root(link, solver):
    point, A, b = ges.paper_instance(30)
    result = paper_model(point, A, b, 0.0, "power:2", link=link, top_sums=True).solve(solver)
    assert_proved(result, ges.project(point, A, b, 0.0, "power:2").distance, A, b)
    assert result.nodes <= 1 and result.root_bound == result.bound


def test_the_bilinear_model_is_the_papers_as_printed():
    model = paper_model(*ges.paper_instance(4, 3), 0.2, "power:2", link="bilinear")
    assert list(model.blocks) == ["x", "y", "s", "z", "t", "U"]
    assert all(map(np.array_equal, model.products, (model.blocks[name] for name in "sUy")))
    assert model.size == (33, 16, 3 + 8 + 4 + 3 + 8 + 4, model.matrix.nnz + 4 + 16)
    with pytest.raises(ges.InputError, match=r"HiGHS takes no bilinear rows.*solver='scip'"):
        model.solve("highs")


@pytest.mark.parametrize(
    ("name", "value"), [("link", "mccormick"), ("link", 1), ("layers", "no"), ("top_sums", 3)]
)
def test_a_bad_link_or_switch_is_named(name, value):
    with pytest.raises(ges.InputError, match=f"{name} must be .*got {value!r}"):
        build_projection(*ges.paper_instance(3), 0.0, **{name: value})


@pytest.mark.parametrize("method", ["milp", "milp-paper"])
def test_a_model_pickled_without_switches_opens(method):
    model = build_projection(*ges.paper_instance(3), 0.0, "power:2", method=method)
    options, distance = model.options, model.solve().distance
    del vars(model)["products"], vars(model._problem)["variant"]
    vars(model._problem)["paper"] = method == "milp-paper"
    opened = pickle.loads(pickle.dumps(model))
    assert (opened.options, opened.solve().distance) == (options, distance)


def branching_model(**options):
    point, A, b = ges.paper_instance(5)
    return paper_model(1e3 * point, A, 1e3 * b, 0.0, "power:2", cumulative=True, **options)


@solvers
def test_the_root_bound_is_that_of_a_search_of_one_node(solver, monkeypatch):
    model = branching_model(scaled=False)
    result = model.solve(solver)
    assert_history(result)
    assert 0 < result.root_bound < 0.95 * result.bound
    assert any(result.root_bound < bound < 0.999 * result.bound for *_, bound in result.history)

    monkeypatch.setitem(_highs._DEFAULTS, "mip_max_nodes", 1)
    monkeypatch.setattr(_scip, "solve", partial(_scip.solve, most_nodes=1))
    stopped = model.solve(solver)
    assert stopped.status == "user_limit"
    assert stopped.bound == pytest.approx(result.root_bound, rel=1e-9)
    assert_history(stopped)


@solvers
def test_the_solvers_own_points_are_recorded_and_its_search_is_unchanged(solver, monkeypatch):
    watched, backend = branching_model().solve(solver), _backends.BACKENDS[solver]
    monkeypatch.setitem(
        _backends.BACKENDS,
        solver,
        lambda program, start, settings: backend(program, start, settings._replace(observer=None)),
    )
    unwatched = branching_model().solve(solver)
    assert (watched.nodes, watched.bound) == (unwatched.nodes, unwatched.bound)
    assert np.array_equal(watched.x, unwatched.x)
    # The best point comes well before the proof, which only a record from inside can show.
    for result, is_early in ((watched, True), (unwatched, False)):
        found = next(e for e in result.history if e[1] <= (1 + 1e-6) * result.distance)
        assert (found[2] < 0.99 * result.bound) == is_early


@solvers
def test_the_root_bound_of_refinement_is_from_before_any_branching(solver):
    result = build_projection(*ges.paper_instance(14), 0.1, "power:0.5").solve(solver)
    assert_history(result)
    assert result.nodes > 1 and 0.5 * result.bound < result.root_bound < 0.9999 * result.bound


def test_a_bound_that_is_not_believed_stays_out_of_the_history(monkeypatch):
    def overclaim(outcome, settings):
        if settings.feasibility == _solve.FEASIBILITY[0]:
            settings.observer.on_bound(1e9, False)
            return replace(outcome, bound=1e9)
        return replace(outcome, bound=outcome.bound / 2)

    with_solver(monkeypatch, overclaim)
    result = build_projection(*ges.paper_instance(4), 0.0, "power:2").solve()
    assert result.gap == pytest.approx(0.5)
    assert_history(result)


def test_the_history_without_a_search():
    point, A, b = ges.paper_instance(5)
    inside = build_projection(point / 9, A, b, 0.0).solve()
    assert ([entry[1:] for entry in inside.history], inside.root_bound) == ([(0, 0)], 0)
    no_time = build_projection(point, A, b, 0.0).solve(time_limit=0)
    assert (no_time.history, no_time.root_bound) == ((), 0)
