"""Large files take another way through the reader, which must end in the same place."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cvx_ges as ges
from cvx_ges.io import _read

STYLES = [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, {"sep": " "}, {"quoting": 1}]
ODD_CELLS = [
    "",
    "NA",
    ".",
    "x",
    "inf",
    "1,5",
    "1.5",
    '"1,234"',
    "5%",
    "True",
    "1 2",
    '"',
    "1e",
    "#",
]


def sample(rows, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((rows, 3)) * 10.0 ** rng.integers(-6, 9, (rows, 3))
    index = pd.date_range("2001-01-01", periods=rows, name="Date", unit="us")
    return pd.DataFrame(values, index=index, columns=["a", "b", "c"])


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("dates", [True, False])
def test_regular_files_are_read_exactly_and_in_bulk(tmp_path, monkeypatch, style, dates):
    frame = sample(2000)
    if style.get("sep") != " ":
        frame.iloc[1500, 2] = np.nan
    frame.to_csv(tmp_path / "t.csv", index=dates, **style)
    monkeypatch.delattr(_read, "read_rows")
    expected = frame if dates else frame.reset_index(drop=True)
    result = ges.io.read_table(tmp_path / "t.csv")
    assert_frame_equal(result, expected, check_exact=True, check_freq=False)


def test_a_footer_does_not_end_the_bulk_reading(tmp_path, monkeypatch):
    frame = sample(2000)
    (tmp_path / "t.csv").write_text(frame.to_csv() + "\nSource: a vendor\nAll rights reserved\n")
    monkeypatch.delattr(_read, "read_rows")
    result = ges.io.read_table(tmp_path / "t.csv")
    assert_frame_equal(result, frame, check_exact=True, check_freq=False)


def outcome(path):
    try:
        frame = ges.io.read_table(path)
    except ges.InputError as error:
        return str(error)
    return frame.to_csv(), frame.attrs


def damage(lines, delimiter, rng):
    i = int(rng.choice([0, 1, len(lines) - 1, *rng.integers(200, len(lines), 4)]))
    cells = lines[i].split(delimiter)
    j = int(rng.integers(len(cells)))
    changes = [
        [*cells[:j], str(rng.choice(ODD_CELLS)), *cells[j + 1 :]],
        [*cells[:j], str(rng.choice(ODD_CELLS)), *cells[j + 1 :]],
        cells[:-1],
        [*cells, "7"],
        [""] * int(rng.choice([1, len(cells)])),
        ["Total", *cells[1:]],
        [lines[int(rng.integers(2))]],
    ]
    lines[i] = delimiter.join(changes[rng.integers(len(changes))])


@pytest.mark.parametrize("seed", range(150))
def test_both_ways_agree_on_damaged_files(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    style = STYLES[seed % len(STYLES)]
    frame = sample(230, seed).round(4)
    if rng.random() < 0.3:
        frame.insert(int(rng.choice([0, 3])), "name", "abc")
    lines = frame.to_csv(index=rng.random() < 0.6, header=rng.random() < 0.8, **style).splitlines()
    damage(lines, style.get("sep", ","), rng)
    path = tmp_path / "t.csv"
    path.write_text("\n".join(lines))
    row_by_row = outcome(path)
    monkeypatch.setattr(_read, "BULK_BYTES", 0)
    assert outcome(path) == row_by_row
