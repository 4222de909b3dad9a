"""What is kept of a problem from one solve to the next: its compiled forms, and the last winner."""

from typing import Any, NamedTuple

from ..certify.judge._bounds import Proof
from ..frontends._case import Case, Source
from ..frontends._lift import Form
from ..frontends._recognised import Finding
from ._plan import Plan


class Winner(NamedTuple):
    plan: Plan  # with its answer as its start
    rivals: float  # the least forecast among the other plans


class Session:
    """A problem, each of whose forms is compiled once and then follows the Parameters."""

    def __init__(self, source: Source, engine: str = "auto") -> None:
        self.source, self.engine = source, engine
        self.cases: dict[Form, Case] = {}  # at the Parameters' present values
        self._older: dict[Form, Case] = {}
        self.findings: dict[Form, Finding] = {}
        self.expects_more = False  # solves with other right sides, for which to prepare
        self.tried_simplex = False  # and has not won since
        self.winner: Winner | None = None
        self.proof: tuple[Any, Proof] | None = None  # of the last search, with its case

    def case(self, form: Form) -> Case:
        if form not in self.cases:
            older = self._older.pop(form, None)
            self.cases[form] = self.source.case(form) if older is None else older.updated()
        return self.cases[form]

    def finding(self, form: Form) -> Finding:
        """The tails that are written out in the rows of this form."""
        case = self.case(form)
        last = self.findings.get(form)
        if last is None or last.written is not case:
            self.findings[form] = Finding(case, last)
        return self.findings[form]

    def refresh(self) -> None:
        """From now on, the cases follow the Parameters' present values."""
        self.source.check()
        self._older |= self.cases
        self.cases = {}

    def forget(self) -> None:
        """Drop all that is compiled, once some of it has proved wrong."""
        self.cases = {}
        self._older = {}
        self.findings = {}
        self.winner = None
