"""Modules that old pickles name, and that the package no longer has at its top.

This folder is on ``cvx_ges.__path__``, so its ``_polyhedron.py`` is ``cvx_ges._polyhedron`` to
``pickle``. Imports here are absolute, since each file has two names.
"""
