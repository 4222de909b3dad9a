"""Reading tables of numbers from files as vendors export them and people save them."""

from ._read import read_table
from ._returns import read_returns

__all__ = ["read_returns", "read_table"]
