"""Reading tables of numbers from files as vendors export them and people save them.

Each step tries a short list of candidates on the whole of a column or a file. If those that fit
agree, that is the reading. If not, the file is refused, with the option that settles it.
"""

from ._api import read_returns, read_table

__all__ = ["read_returns", "read_table"]
