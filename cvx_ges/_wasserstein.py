"""Pickles of earlier releases look for this class here."""

from .robust._wasserstein import Wasserstein

__all__ = ["Wasserstein"]
