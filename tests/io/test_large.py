"""What lies far below the top of a file, from which its layout is found."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cvx_ges as ges

pytestmark = pytest.mark.filterwarnings("error")

ROWS = 3000


def sample(rows=ROWS):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((rows, 3)) * 10.0 ** rng.integers(-6, 9, (rows, 3))
    index = pd.date_range("2001-01-01", periods=rows, freq="h", name="Date", unit="us")
    return pd.DataFrame(values, index, ["a", "b", "c"])


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, {"quoting": 1}])
@pytest.mark.parametrize("begins", ["as it goes on", "with whole numbers"])
def test_every_bit_is_read(tmp_path, style, begins):
    frame = sample()
    frame.iloc[1500, 2] = np.nan
    saved = frame.astype(object)
    if begins == "with whole numbers":  # which leave the decimal mark open
        frame.iloc[:500] = saved.iloc[:500] = 7
    text = saved.map(lambda x: str(x).replace(".", style.get("decimal", "."))).to_csv(**style)
    (tmp_path / "t.csv").write_text(text + "\nSource: a vendor\n")
    found = ges.io.read_table(tmp_path / "t.csv")
    assert_frame_equal(found, frame, check_exact=True, check_freq=False)


@pytest.mark.parametrize("cell", ["x", "inf", "True", "1 2", "5%", '"1,5"', "1,5", '"'])
def test_damage_is_refused(tmp_path, cell):
    lines = sample().to_csv().splitlines()
    date, _, rest = lines[2000].split(",", 2)
    lines[2000] = f"{date},{cell},{rest}"
    (tmp_path / "t.csv").write_text("\n".join(lines))
    with pytest.raises(ges.InputError, match="line 2001" if cell != "5%" else "'%'"):
        ges.io.read_table(tmp_path / "t.csv")


def test_a_column_that_pandas_reads_in_several_parts(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n" + "1.5,2\n" * 400_000 + "$3.5,4\n")
    assert ges.io.read_table(tmp_path / "t.csv").sum().tolist() == [600_003.5, 800_004]
