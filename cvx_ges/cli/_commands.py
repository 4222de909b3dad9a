"""The commands and their flags. The work is imported on use, so that ``--help`` is instant."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import click

from .. import __version__

Decorator = Callable[[Any], Any]
_KINDS = "prices", "returns", "percent", "gross", "log"
_FILE = click.Path(dir_okay=False)


def _together(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  cvx-ges {line}" for line in lines)


def _choice(*names: str) -> click.Choice:
    return click.Choice(names, case_sensitive=False)


def _level(alpha: float, g: str = "identity") -> Decorator:
    return _together(
        click.option("--alpha", default=alpha, help="The level, from 0 to 1."),
        click.option("--g", "-g", default=g, help="The distortion, such as power:2 or wang:0.5."),
    )


def _rows_or_period(value: Any) -> Any:
    try:
        return int(value)
    except ValueError:
        return value


def _run(module: str, function: str, options: dict[str, Any]) -> None:
    getattr(import_module(f"._{module}", __package__), function)(**options)


_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
_output = click.option("--output", "-o", type=_FILE, help="Write the full result (.csv or .json).")
_plot = click.option("--plot", type=_FILE, help="Draw the result (.png, .svg or .pdf).")
_time_limit = click.option(
    "--time-limit", type=click.FloatRange(0, min_open=True), help="Stop after this many seconds."
)
_verbose = click.option("--verbose", "-v", is_flag=True, help="Log progress on standard error.")
_columns = _together(
    click.option("--column", "-c", "columns", multiple=True, help="An asset or field; repeatable."),
    click.option("--time-column", help="The column of times of day, or 'none'."),
    click.option("--asset-column", help="The column that names each row's asset, or 'none'."),
    click.option("--value-column", help="The column or field to take, as it is."),
    click.option("--probability-column", help="The column of scenarios' probabilities, or 'none'."),
    click.option("--exclude", multiple=True, help="An asset to leave out; repeatable."),
    click.option("--from", "start", help="The first date, such as 2020 or 2020-03-31."),
    click.option("--to", "end", help="The last date."),
    click.option("--skip-gaps", is_flag=True, help="Leave out the rows that lack a value."),
)
_reading = _together(
    click.option("--date-column", help="The column of dates, or 'none'."),
    click.option("--day-first/--month-first", "dayfirst", default=None, help="For 01/02/2024."),
    click.option("--date-format", help="Such as %y-%m-%d."),
    click.option("--decimal", type=_choice(".", ","), help="The decimal mark."),
    click.option("--delimiter", help="The character between cells."),
    click.option("--encoding", help="A legacy code page, such as cp1251."),
    click.option("--header/--no-header", default=None, help="Whether columns have names."),
    click.option("--skip-lines", default=0, help="Lines to pass over first."),
    click.option(
        "--missing-value", "missing_values", multiple=True, help="Another mark for a gap."
    ),
    click.option("--sheet", help="A workbook's sheet."),
)

_BY_ASSET = "N | A=N,B=N | FILE"
_trading = _together(
    click.option(
        "--costs", metavar=_BY_ASSET, help="A fraction of each trade: 0.001 is 10 basis points."
    ),
    click.option("--buy-costs", metavar=_BY_ASSET, help="In place of --costs, for purchases."),
    click.option("--sell-costs", metavar=_BY_ASSET, help="In place of --costs, for sales."),
    click.option("--market-values", metavar=_BY_ASSET, help="0 for a future; others have 1."),
)
_weights = click.option("--weights", required=True, metavar="A=N,B=N | FILE", help="As fractions.")
_holdings = click.option("--holdings", metavar=_BY_ASSET, help="The weights that are held now.")
_measure = _together(
    click.argument("files", nargs=-1, required=True, type=_FILE),
    click.option(
        "--kind", type=_choice(*_KINDS), help="Needed unless they are prices or fractions."
    ),
    click.option(
        "--measure",
        type=_choice("ges", "gini", "tail-gini", "value-at-risk", "volatility"),
        default="ges",
    ),
    _level(0.95),
    click.option("--losses", type=_choice("period", "drawdown"), default="period"),
    click.option(
        "--benchmark",
        metavar="COLUMN | A=N,B=N | FILE",
        help="Measure risk against these returns, which are not bought, or these weights.",
    ),
    click.option("--wasserstein", type=float, help="The radius of a ball around the scenarios."),
    click.option("--wasserstein-order", type=float, help="Its type; 1 if left out."),
    click.option("--wasserstein-norm", type=float, help="Its ground norm; 1 if left out."),
    click.option(
        "--probability-range",
        type=(float, float),
        metavar="LOW HIGH",
        help="Each scenario may be so many times as likely, such as 0.5 2.",
    ),
    click.option("--last", type=click.IntRange(min=1), help="Use only this many latest returns."),
    _trading,
)
_model = _together(
    _measure,
    click.option("--nonconvex", is_flag=True, help="Allow any --g, at the cost of a search."),
    click.option(
        "--objective",
        type=_choice(
            "min-risk", "max-return", "utility", "max-ratio", "information-ratio", "risk-parity"
        ),
        default="min-risk",
    ),
    click.option("--min-weight", default=0.0, help="For each asset; negative allows shorts."),
    click.option("--max-weight", default=1.0, help="For each asset, as a fraction."),
    click.option("--min-position", type=float, help="Each weight is zero, or at least this."),
    click.option("--max-risk", type=float, help="A cap on the risk."),
    click.option("--max-volatility", type=float, help="A cap on the volatility, per period."),
    click.option("--max-tracking-error", type=float, help="The same, against --benchmark."),
    click.option("--min-return", type=float, help="The least expected return, per period."),
    click.option("--max-assets", type=int, help="The most assets to hold."),
    click.option(
        "--group",
        "groups",
        multiple=True,
        metavar="A,B,C=N",
        help="Hold at most N of these; repeatable.",
    ),
    click.option(
        "--dominates", metavar="COLUMN", help="A benchmark to dominate; it is not bought."
    ),
    click.option("--loadings", type=_FILE, help="A table of assets by factors, for --exposure."),
    click.option(
        "--exposure",
        "exposures",
        multiple=True,
        metavar="FACTOR=LOW:HIGH",
        help="Either limit may be left out; repeatable.",
    ),
    click.option("--active-exposures", is_flag=True, help="Less those of --benchmark's weights."),
    click.option(
        "--risk-budget",
        "budgets",
        multiple=True,
        metavar="ASSET=SHARE",
        help="For risk-parity; others get 1.",
    ),
    click.option("--risk-aversion", type=float, help="For utility; 1 if left out."),
    click.option("--risk-free", type=float, help="For max-ratio, per period; 0 if left out."),
)


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
    epilog=_examples(
        "sample prices.csv", "detect prices.csv --plot flags.png", "portfolio prices.csv -g power:2"
    ),
)
@click.version_option(__version__, prog_name="cvx-ges")
def cli() -> None:
    """Generalized Expected-Shortfall norms: anomalies, portfolios and projections."""


@cli.command(
    epilog=_examples(
        "detect btc.csv --column close --kind prices --plot flags.png",
        "detect vix.csv -c high --kind levels -g power:2 --lookback 252 -o scores.csv",
    )
)
@click.argument("files", nargs=-1, required=True, type=_FILE)
@click.option(
    "--kind",
    type=_choice(*_KINDS, "levels"),
    help="Levels are scored as they are, the others as simple returns.",
)
@click.option(
    "--method", type=_choice("ges", "modified-z", "pot", "isolation-forest"), default="ges"
)
@_level(0.95)
@click.option("--lookback", type=int, help="Earlier values in a window: 29; 179 for the last two.")
@_together(_columns, _json, _output, _plot, _reading)
def detect(**options: Any) -> None:
    """Flag anomalies in a series."""
    _run("detect", "run", options)


@cli.command(
    epilog=_examples(
        "portfolio prices.csv --kind prices -g power:2 --max-weight 0.2",
        "portfolio prices.csv --objective risk-parity",
        "portfolio AAPL.csv MSFT.csv XOM.csv --from 2020",
        "portfolio returns.xlsx --objective max-return --max-risk 0.03 -o weights.csv",
    )
)
@_model
@click.option(
    "--resample", type=click.IntRange(min=1), help="Average over this many draws of the means."
)
@click.option("--seed", default=0, help="Of those draws.")
@_holdings
@_together(_time_limit, _verbose, _columns, _json, _output, _plot, _reading)
def portfolio(**options: Any) -> None:
    """Find the best portfolio of the assets in some files."""
    _run("portfolio", "run", options)


@cli.command(
    epilog=_examples(
        "evaluate prices.csv --weights Bonds=0.6,Banks=0.4",
        "evaluate prices.csv --weights weights.csv -g power:2",
    )
)
@_together(_weights, _measure, _holdings, _columns, _json, _output, _plot, _reading)
def evaluate(**options: Any) -> None:
    """Report the risk, return and drawdown of weights that you have."""
    _run("portfolio", "of_weights", options)


@cli.command(
    epilog=_examples("allocate prices.csv --weights weights.csv --cash 50000 -o trades.csv")
)
@click.argument("files", nargs=-1, required=True, type=_FILE)
@_weights
@click.option("--cash", type=float, required=True, help="To invest, beside any holdings.")
@click.option("--holdings", metavar="A=N,B=N | FILE", help="The numbers of shares held now.")
@click.option("--lots", metavar=_BY_ASSET, help="Trade in multiples of so many shares.")
@_together(_trading, _time_limit, _columns, _json, _output, _reading)
def allocate(**options: Any) -> None:
    """Turn weights into a list of trades in whole shares, at the files' last prices."""
    _run("allocate", "run", options)


@cli.command(
    epilog=_examples(
        "backtest prices.csv --train 500 --test 21 --costs 0.001 --plot wealth.png",
        "backtest prices.csv --train 2Y --test QE --objective risk-parity --drift -o returns.csv",
    )
)
@_model
@click.option(
    "--train",
    default=250,
    type=_rows_or_period,
    metavar="ROWS | SPAN",
    help="What each window is fitted on: rows, or a span such as 3Y or 18M.",
)
@click.option(
    "--test",
    default=21,
    type=_rows_or_period,
    metavar="ROWS | PERIOD",
    help="How long its weights are kept: rows, or ME, QE or YE for month, quarter or year ends.",
)
@click.option("--expanding", is_flag=True, help="Keep all earlier rows.")
@click.option("--drift", is_flag=True, help="Let weights move with prices between rebalancings.")
@click.option("--max-turnover", type=float, help="For each rebalancing after the first.")
@click.option(
    "--on-failure",
    type=_choice("hold", "equal", "cash", "raise"),
    default="hold",
    help="For a window without an optimum.",
)
@click.option("--delisting-return", default=0.0, help="Earned after an asset's last return.")
@_together(_time_limit, _verbose, _columns, _json, _output, _plot, _reading)
def backtest(**options: Any) -> None:
    """Fit on the past, hold, repeat, and compare with equal weights."""
    _run("backtest", "run", options)


@cli.command(
    epilog=_examples(
        "project plans.csv factory.mps --alpha 0.5 --scale units.csv -o repaired.csv",
        "project point.csv A.csv b.csv --alpha 0.2 -g power:2",
        "project --random 10 -g power:0.5 --method milp --solver scip",
    )
)
@click.argument("files", nargs=-1, type=_FILE, metavar="[POINTS MODEL | POINT A B]")
@click.option("--random", "size", type=int, help="Use the paper's random instance of this size.")
@click.option("--rows", default=5, help="Its number of inequalities.")
@click.option("--seed", default=0, help="Its seed.")
@_level(0.0)
@click.option("--method", type=_choice("auto", "lp", "milp", "milp-paper"), default="auto")
@click.option("--solver", type=_choice("highs", "scip"), default="highs", help="For the MILP.")
@click.option("--nonneg/--free", default=True, help="Whether x >= 0.")
@click.option("--scaled/--unscaled", default=True)
@click.option("--scale", type=_FILE, help="A table with each variable's unit.")
@click.option("--dual", is_flag=True, help="Measure in the dual norm.")
@click.option("--relax", is_flag=True, help="Allow fractions for the model's integers.")
@click.option("--jobs", default=1, help="Workers for a table of points; -1 is one for each core.")
@_together(_time_limit, _verbose, _json, _output, _plot, _reading)
def project(**options: Any) -> None:
    """Project points onto the feasible set of an MPS or LP file, or one onto A x <= b."""
    _run("project", "run", options)


@cli.command(
    epilog=_examples(
        "robust factory.mps --relative 0.01 --violation 0.01 -o plan.csv",
        "robust factory.lp --relative 0.05 --budget 3 --whole-numbers --plot rows.png",
    )
)
@click.argument("model", type=_FILE)
@click.option(
    "--relative", type=float, required=True, help="The largest error in a coefficient: 0.01 is 1%."
)
@click.option("--violation", type=float, help="The probability with which a row may still fail.")
@click.option("--budget", type=float, help="Instead, how many errors of a row may be full at once.")
@click.option("--whole-numbers", is_flag=True, help="Doubt whole-number coefficients too.")
@click.option("--draws", default=2000, help="Of errors, for the simulation.")
@click.option("--seed", default=0, help="Of those draws.")
@_together(_time_limit, _json, _output, _plot)
def robust(**options: Any) -> None:
    """Try an MPS or LP file's plan under errors in its inequalities, and protect it."""
    _run("robust", "run", options)


@cli.command(
    context_settings={"ignore_unknown_options": True},  # so that -2 is a number
    epilog=_examples("norm -2 1 7 10 -12 --alpha 0.5 -g power:2", "norm losses.csv --of risk"),
)
@click.argument("source", nargs=-1, required=True, metavar="FILE | NUMBERS...")
@_level(0.95)
@click.option("--of", "function", type=_choice("norm", "dual-norm", "risk"), default="norm")
@click.option("--scaled/--unscaled", default=True)
@click.option(
    "--kind",
    type=_choice(*_KINDS, "levels"),
    default="levels",
    help="Levels are taken as they are; prices and returns are turned into losses.",
)
@_together(_columns, _json, _output, _plot, _reading)
def norm(**options: Any) -> None:
    """Evaluate the norm, its dual or the risk of each column."""
    _run("norm", "run", options)


@cli.group(epilog=_examples("bench projection --sizes 10,30,100", "bench alpha --plot alpha.png"))
def bench() -> None:
    """Compare ways to solve the paper's projection, and non-convex risks."""


@bench.command(
    epilog=_examples("bench projection --sizes 6,10,30 --seeds 3 -o times.csv --plot times.png")
)
@click.option("--sizes", default="5,10,30,100,1000", help="The dimensions n.")
@click.option("--seeds", default=1, type=click.IntRange(min=1), help="Instances of each size.")
@click.option("--rows", default=5, help="The number of inequalities.")
@click.option(
    "--methods",
    default="all",
    help="Some of auto, fast, exact, dotsort, milp, milp-paper, milp-paper-disaggregated and "
    "milp-paper-bilinear. A MILP may end in -highs or -scip.",
)
@_level(0.0, "power:2")
@click.option("--time-limit", default=10.0, help="Seconds for each run.")
@click.option("--output", "-o", type=_FILE, default="projection.csv", help="Saved after each run.")
@click.option("--plot", type=_FILE, help="Beside the output if left out and Matplotlib is there.")
@_json
def projection(**options: Any) -> None:
    """Time the MILPs and the convex forms, and check that they agree."""
    _run("bench", "projection", options)


@bench.command(epilog=_examples("bench alpha --plot alpha.png"))
@click.option("--size", default=10, help="The dimension n.")
@click.option("--rows", default=5, help="The number of inequalities.")
@click.option("--seed", default=0)
@_together(_json, _output, _plot)
def alpha(**options: Any) -> None:
    """The paper's figure: distance against alpha, for ES and for u^2."""
    _run("bench", "alpha", options)


@bench.command(
    epilog=_examples(
        "bench nonconvex --sizes 50,100,1000", "bench nonconvex -g prelec:0.65 --alpha 0"
    )
)
@click.option("--sizes", default="50,100,200,1000", help="The numbers of scenarios.")
@click.option("--assets", default=20, type=click.IntRange(2, 1000))
@click.option("--seed", default=0, help="Of the generated returns.")
@click.option("--alpha", default=0.95, help="The level, from 0 to 1.")
@click.option("--g", "-g", help="Any distortion; value at risk if left out.")
@click.option("--time-limit", default=10.0, help="Seconds for each run.")
@_together(_json, _output, _plot)
def nonconvex(**options: Any) -> None:
    """The least non-convex risk: exact MILP, local search and convex bound."""
    _run("orders", "run", options)


@cli.command(epilog=_examples("sample prices.csv"))
@click.argument("file", type=_FILE, default="prices.csv")
def sample(**options: Any) -> None:
    """Write a file of generated prices to try the other commands on."""
    _run("sample", "run", options)


@cli.command(epilog=_examples("demo"))
@_together(_json, _output, _plot)
def demo(**options: Any) -> None:
    """Solve a portfolio and a projection on generated data."""
    _run("demo", "run", options)
