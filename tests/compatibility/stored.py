"""One of each kind of object that users pickle, and what they can read from it."""

import dataclasses
import tempfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import sparse

import cvx_ges as ges
from cvx_ges import distortions

RNG = np.random.default_rng(0)
RETURNS = RNG.normal(0.002, 0.02, (40, 3))
STREAM = RNG.standard_t(3, 60)
PROBABILITIES = RNG.dirichlet(np.ones(40))
TABLE = pd.DataFrame(RETURNS, pd.bdate_range("2024-01-01", periods=40), list("ABC"))
PLAN = np.array([4.5, 3.25, 2.0])
MODEL_FILE = """\
Minimize
 cost: chairs
Subject To
 wood: chairs + 2 tables + shelves <= 7
 orders: chairs + tables >= 1
 sets: chairs - 2 shelves = 0
Bounds
 tables <= 3
General
 tables
End
"""


def _problem(atom):
    x = cp.Variable(3, name="x")
    return cp.Problem(cp.Minimize(atom(RETURNS @ x)), [cp.sum(x) == 1, x >= 0])


def _solved(problem, **how):
    problem.solve(**how)
    return problem


def _detector(alpha, g):
    detector = ges.anomaly.StreamingDetector(alpha, g, lookback=12, missing="skip")
    for value in [*STREAM[:30], np.nan]:
        detector.update(value)
    return detector


def objects():
    kinked = distortions.piecewise_linear([0, 0.6, 1], [0, 0.3, 1])
    rising, portfolio = np.linspace(0, 1, 40), ges.portfolio
    options = {"max_risk": portfolio.RiskCap(1.0), "penalty": portfolio.Penalty(0.01)}
    return {
        "identity": distortions.identity(),
        "power": distortions.power(2),
        "exponential": distortions.exponential(3),
        "dual power": distortions.dual_power(3),
        "hazard": distortions.proportional_hazard(2),
        "wang": distortions.wang(0.5),
        "piecewise": kinked,
        "mixture": distortions.mixture([kinked, "wang:1"], [0.3, 0.7]),
        "concave": distortions.from_concave(np.sqrt),
        "callable": distortions.resolve(np.square),
        "risk": _problem(lambda z: ges.risk(z, 0.8, "power:2")),
        "norm": _problem(lambda z: ges.norm(z, 0.5, "wang:1", scaled=False)),
        "dual norm": _problem(lambda z: ges.dual_norm(z, 0.5)),
        "owa": _problem(lambda z: ges.owa(z, rising)),
        "owl": _problem(lambda z: ges.owl_norm(z, rising) + ges.owl_dual_norm(z, rising)),
        "level": _problem(lambda z: ges.risk(z, cp.Parameter(value=0.7), kinked)),
        "probabilities": _problem(lambda z: ges.risk(z, 0.7, kinked, PROBABILITIES)),
        "axis": _problem(lambda z: cp.sum(ges.risk(cp.vstack([z, -2 * z]), 0.5, axis=1))),
        "solved": _solved(_problem(lambda z: ges.risk(z, 0.9)), method="ges"),
        "result": ges.solve(_problem(lambda z: ges.risk(z, 0.9))),
        "projection": ges.project(*ges.paper_instance(4), 0.2, "power:2"),
        "milp projection": ges.project(*ges.paper_instance(4), 0.2, "power:0.5"),
        "instance": ges.paper_instance(3),
        "portfolio": portfolio.optimize(pd.DataFrame(RETURNS, columns=list("ABC")), 0.8),
        "frontier": portfolio.frontier(RETURNS, 0.8, points=3),
        "walk": portfolio.walk_forward(RETURNS, 0.8, train=20, test=10),
        "uncertainty": portfolio.Uncertainty(0.01, 0.5),
        "optimizer": portfolio.Optimizer(0.8, kinked, options=options).fit(RETURNS),
        "detector": _detector(0.5, "power:2"),
        "plain detector": _detector(0.9, None),
        "observation": _detector(0.5, None).update(9.0),
        **_of_distributions(kinked),
        **_of_any_weights(),
        **_of_portfolios(kinked),
        **_of_polyhedra(),
        **_of_milps(),
        **_of_trades(kinked),
        **_of_other_models(kinked),
    }


def _of_distributions(kinked):
    robust, x = ges.robust, cp.Variable(3, name="x")
    budget = [cp.sum(x) == 1, x >= 0]
    rows = robust.counterpart(x, RETURNS[:4], 0.03, 0.01, budget=1.5)
    return {
        "dominance": cp.Problem(
            cp.Maximize(RETURNS.mean(axis=0) @ x),
            [*budget, ges.dominates(RETURNS @ x, RETURNS.mean(axis=1) - 0.001)],
        ),
        "box": _problem(lambda z: robust.probability_box(z, PROBABILITIES / 2, 0.1, 0.5, kinked)),
        "ball": cp.Problem(cp.Minimize(robust.wasserstein(x, RETURNS, 0.01, 0.8)), budget),
        "counterpart": cp.Problem(cp.Maximize(x[0] - x[2]), [*budget, rows]),
        "weights parameter": _problem(
            lambda z: ges.owa(z, cp.Parameter(40, value=np.linspace(0, 1, 40)))
        ),
    }


def _of_any_weights():
    nonconvex, p = ges.nonconvex, PROBABILITIES[:8] / PROBABILITIES[:8].sum()
    return {
        "tversky kahneman": distortions.tversky_kahneman(0.69),
        "prelec": distortions.prelec(0.65),
        "quantile range": distortions.quantile_range(0.2, 0.9),
        "value at risk": _problem(lambda z: nonconvex.value_at_risk(z[:8], 0.7)),
        "quantile": _problem(lambda z: nonconvex.value_at_risk(z[:8], 0.7, p)),
        "nonconvex risk": _problem(lambda z: nonconvex.risk(z[:5], 0, "prelec:0.65")),
        "nonconvex norm": _problem(lambda z: nonconvex.norm(z[:5], 0, "power:0.5")),
        "nonconvex owa": _problem(lambda z: nonconvex.owa(z[:5], [0, 1, 2, 1, 0])),
    }


def _of_portfolios(kinked):
    portfolio = ges.portfolio
    options = {"wasserstein": portfolio.Wasserstein(0.001), "groups": {"AB": ([0, 1], 0, 0.8)}}
    return {
        "backtest": portfolio.walk_forward(TABLE, 0.8, train=20, test=10, costs=0.001),
        "resampled": portfolio.resample(TABLE, 0.8, draws=3, points=2),
        "parity": portfolio.risk_parity(TABLE, 0.8),
        "wasserstein": portfolio.Wasserstein(0.01, 2, np.inf),
        "cap": portfolio.RiskCap(0.05, 0.9, losses="drawdown"),
        "robust optimizer": portfolio.Optimizer(0.8, kinked, options=options).fit(RETURNS),
    }


def _of_polyhedra():
    products = ["chairs", "tables", "shelves"]
    uses = pd.DataFrame([[1.0, 2.0, 1.0], [3.0, 1.0, 0.5]], ["wood", "labour"], products)
    stock = pd.Series([7.0, 11.0], uses.index)
    plan = pd.Series(PLAN, products)

    used = ges.Polyhedron(uses, stock)
    for growth in (1.0, 1.1, 1.2):
        last = used.project(growth * plan, 0.2, "power:2", scale=plan)
    whole = ges.Polyhedron(uses, stock, integer=["chairs", "tables"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plan.lp"
        path.write_text(MODEL_FILE, "ascii")
        from_file = ges.Polyhedron.read(path)
    return {
        "polyhedron": ges.Polyhedron(uses.to_numpy(), stock.to_numpy()),
        "sparse polyhedron": ges.Polyhedron(
            sparse.csr_array(uses), [7, 11], A_eq=[[1, -1, 0]], b_eq=[1], bounds=(-1, 3)
        ),
        "used polyhedron": used,
        "integer polyhedron": whole,
        "polyhedron from a file": from_file,
        "named projection": last,
        "integer projection": whole.project(plan, 0.2),
        "projection from a file": from_file.relaxed().project(plan, 0.2, dual=True),
        "many projections": used.project_many([PLAN, 2 * PLAN], 0.5),
        "bench instances": ges.bench.instances("sparse", sizes=[3], seeds=1),
    }


def _of_milps():
    build, instance = ges.milp.build_projection, ges.paper_instance(3, m=2)
    solved = build(*instance, 0.2, "power:0.5")
    result = solved.solve("scip")
    return {
        "milp model": build(*instance, 0.2, "power:2", scaled=False, bounds=(0, 5)),
        "paper's milp model": build(*instance, 0.2, "power:2", method="milp-paper"),
        "bilinear milp model": build(*instance, 0.2, link="bilinear", layers=False),
        "solved milp model": solved,
        "milp result": result,
    }


def _of_trades(kinked):
    portfolio = ges.portfolio
    weights = pd.Series([0.5, 0.3, 0.2], TABLE.columns)
    prices = pd.Series([31.0, 17.0, 112.0], TABLE.columns)
    return {
        "allocation": portfolio.allocate(weights, prices, 1000, holdings={"C": 4}, costs=0.001),
        "evaluation": portfolio.evaluate(TABLE, weights, 0.8, kinked),
        "scorer": portfolio.RiskScorer(0.8, kinked, losses="drawdown"),
        "routed scorer": portfolio.RiskScorer(0.8).set_score_request(sample_weight=False),
        "penalty": portfolio.Penalty(0.01),
    }


def _of_other_models(kinked):
    x = cp.Variable(3, name="x")
    budget = [cp.sum(x) == 1, x >= 0]
    worst = ges.robust.worst_case(x, RETURNS[0], 0.01, 0.5, kinked)
    uncertain = cp.Parameter(3, value=[0.01, 0.02, 0.03])
    scaled = ges.risk(cp.multiply(uncertain, x), 0.5) + ges.risk(RETURNS @ x, 0.8)
    return {
        "worst case": cp.Problem(cp.Minimize(worst), budget),
        "data parameter": _solved(cp.Problem(cp.Minimize(scaled), budget), method="ges"),
        "solved plainly": _solved(_problem(lambda z: ges.risk(z, 0.9)), solver=cp.SCIPY),
        "method": ges.METHOD,
    }


def _reading_of_polyhedron(region):
    rows = [region.A, region.b, region.A_eq, region.b_eq]
    variables = [region.lower, region.upper, region.integer, region.names]
    # The second projection starts from the first.
    found = [region.project(point, 0.2, "power:2", tol=1e-9) for point in (PLAN, 2 * PLAN)]
    multipliers = region.relaxed().project(PLAN, 0.2).multipliers
    distances = [own.distance for own in found]
    return reading([rows, variables, region.contains(PLAN), distances, multipliers.index])


def _reading_of_milp(model):
    names = [name for name in dir(model) if not name.startswith("_")]
    members = {name: getattr(model, name) for name in names}
    attributes = {name: member for name, member in members.items() if not callable(member)}
    with tempfile.TemporaryDirectory() as folder:
        model.write(Path(folder) / "model.mps")
    return reading(attributes | {"distance": model.solve(tol=1e-9).distance})


def _reading_of_projection(result):
    fields = {f.name: getattr(result, f.name) for f in dataclasses.fields(result)}
    return reading(fields | {"multipliers": result.multipliers, "normal": result.normal})


def _reading_of_runs(runs):
    figure = Figure()
    runs.plot_bounds("plan", figure.subplots())  # the only reader of the runs' histories
    return reading([runs.table, runs.summary()])


def reading(value):
    """What ``value`` holds or does, as nested lists and dictionaries."""
    if isinstance(value, distortions.Distortion):
        return [str(value), reading(ges.weights(7, 0.3, value))]
    if isinstance(value, cp.Problem):
        kept = [value.status, value.value, reading(value.variables()[0].value)]
        return [*kept, value.solve(cp.HIGHS), ges.solve(value, tol=1e-9).value]
    if isinstance(value, ges.portfolio.Optimizer):
        kept = [value.portfolio_, value.predict(RETURNS), value.score(RETURNS)]
        return reading([*kept, value.fit(RETURNS).portfolio_.status])
    if isinstance(value, ges.anomaly.StreamingDetector):
        return reading([value.skipped, value.rolling_maximum, *map(value.update, STREAM[30:])])
    if isinstance(value, ges.Polyhedron):
        return _reading_of_polyhedron(value)
    if isinstance(value, ges.milp.ProjectionModel):
        return _reading_of_milp(value)
    if isinstance(value, ges.Projection):
        return _reading_of_projection(value)
    if isinstance(value, ges.bench.Runs):
        return _reading_of_runs(value)
    if isinstance(value, ges.portfolio.RiskScorer):
        fitted = ges.portfolio.Optimizer(0.8, bounds=(1 / 3, 1 / 3)).fit(RETURNS)
        return [value(fitted, RETURNS), value.get_metadata_routing().score.requests]
    if dataclasses.is_dataclass(value):
        return {f.name: reading(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, pd.DataFrame):
        return {str(name): reading(column) for name, column in value.items()}
    if isinstance(value, pd.Series):
        return reading([value.index.tolist(), value.tolist()])
    if isinstance(value, pd.Index):
        return reading(value.tolist())
    if sparse.issparse(value):
        return reading(value.toarray())
    if isinstance(value, dict):
        return {key: reading(item) for key, item in value.items()}
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    if isinstance(value, list | tuple):
        return [reading(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
