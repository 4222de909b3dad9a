"""Pickles of version 2 look for this class here."""

from cvx_ges.robust._wasserstein import Wasserstein

__all__ = ["Wasserstein"]
