"""A random table in a random dialect comes back, or is refused; it never becomes another table."""

import re

import numpy as np
import pytest
from dialects import random_table, saved
from fuzz import try_table
from pandas.testing import assert_frame_equal

import cvx_ges as ges


def comes_back_unaided(seed, path):
    rng = np.random.default_rng(seed)
    table = random_table(rng)
    data, dialect = saved(table, rng)
    path.write_bytes(data)
    stated = {}
    while True:  # each refusal names an option, which must settle it
        try:
            found = ges.io.read_table(path, **stated)
            break
        except ges.InputError as error:
            named = re.findall(r"(\w+)=", str(error).replace("dayfirst", "date_format"))
            remedy = {name: dialect[name] for name in named if name in dialect}
            assert remedy.keys() - stated.keys(), (seed, error)
            stated |= remedy
    table = table.dropna(axis=1, how="all")
    assert_frame_equal(
        found, table, rtol=1e-15, atol=0, check_freq=False, check_names=False, obj=seed
    )
    return not stated


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_a_table_comes_back(first, tmp_path):
    unaided = [comes_back_unaided(seed, tmp_path / "t.csv") for seed in range(first, first + 100)]
    assert sum(unaided) >= 80


@pytest.mark.parametrize("first", [0, 10_300])
def test_damage_raises_no_other_error(first, tmp_path):
    for seed in range(first, first + 50):
        try_table(seed, tmp_path)
    assert (tmp_path / "t.csv").exists()
