"""Reading tables of numbers from files as vendors export them and people save them."""

from ._read import read_table

__all__ = ["read_table"]
