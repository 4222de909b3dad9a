"""Text on its way to a terminal."""

import re

_SWITCHES = {
    "date_column=False": "--date-column none",
    "asset_column=False": "--asset-column none",
    "dayfirst=True": "--day-first",
    "dayfirst=False": "--month-first",
    "header=True": "--header",
    "header=False": "--no-header",
    'missing="skip"': "--skip-gaps",
    "missing='skip'": "--skip-gaps",
    "columns=[...]": "--column NAME",
    "exclude=[...]": "--exclude",
    "kind=...": "--kind",
    "nonconvex=True": "--nonconvex",
    "probability_bounds": "--probability-range",
    "missing_values=[...]": "--missing-value MARK",
}
_VALUED = re.compile(
    r"\b((?:date|time|asset|value)_column|date_format|decimal|delimiter|encoding|sheet"
    r"|skip_lines)="
)
_NAMED = re.compile(
    r"\b(max_risk|min_return|max_assets|min_position|max_turnover|risk_free|risk_aversion"
    r"|max_volatility|buy_costs|sell_costs|market_values|on_failure|time_limit)\b"
)


def in_flags(message: str) -> str:
    """A library message, with the keywords that it suggests spelled as flags."""
    for keyword, flag in _SWITCHES.items():
        message = message.replace(keyword, flag)
    message = re.sub(r"missing_values=\[(.*?)\]", r"--missing-value=\1", message)
    message = re.sub(r'kind="(\w+)"', r"--kind \1", message)
    message = re.sub(
        r"(objective|losses)='(\w+)'", lambda m: f"--{m[1]} {m[2].replace('_', '-')}", message
    )
    message = _VALUED.sub(lambda match: f"--{match[1].replace('_', '-')} ", message)
    return _NAMED.sub(lambda match: f"--{match[1].replace('_', '-')}", message)


def printable(text: str) -> str:
    """Control characters from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
