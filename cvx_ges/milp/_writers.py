"""MPS and LP text. Every number is written in full; the solvers' own writers round and drop."""

from collections.abc import Iterator

import numpy as np

from ._program import Program

TERMS_PER_LINE = 4  # readers of LP files limit the length of a line


def _names(program: Program) -> list[str]:
    """``t``, ``x_0``, ``U_0_1`` and so on, in the order of the columns."""
    return [
        "_".join([name, *map(str, index)])
        for name, columns in program.blocks.items()
        for index in np.ndindex(columns.shape)
    ]


def _sides(program: Program) -> list[tuple[str, float]]:
    """The MPS sense and right-hand side of each row. No row has two different finite sides."""
    return [
        ("E", upper) if lower == upper else ("L", upper) if lower == -np.inf else ("G", lower)
        for lower, upper in zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
    ]


def _products(program: Program, names: list[str]) -> dict[str, list[tuple[str, str]]]:
    """For each bilinear row, a variable and the pairs whose products sum to it."""
    if program.products is None:
        return {}
    totals, matrix, vector = program.products
    return {
        names[total]: [(names[j], names[k]) for j, k in zip(line, vector, strict=True)]
        for total, line in zip(totals, matrix, strict=True)
    }


def mps_lines(program: Program) -> Iterator[str]:
    """The program in free MPS format, with a QCMATRIX section for each bilinear row."""
    names, sides, matrix = _names(program), _sides(program), program.matrix.tocsc()
    products = _products(program, names)
    yield from ("NAME projection", "ROWS", " N distance")
    yield from (f" {sense} row_{i}" for i, (sense, _) in enumerate(sides))
    yield from (f" E link_{total}" for total in products)
    yield "COLUMNS"
    for block, columns in program.blocks.items():
        integer = program.integer[columns].any()
        if integer:
            yield f" {block}_start 'MARKER' 'INTORG'"
        for j in columns.flat:
            yield f" {names[j]} distance {program.cost[j]}"
            for entry in range(matrix.indptr[j], matrix.indptr[j + 1]):
                yield f" {names[j]} row_{matrix.indices[entry]} {matrix.data[entry]}"
            if names[j] in products:
                yield f" {names[j]} link_{names[j]} -1"
        if integer:
            yield f" {block}_end 'MARKER' 'INTEND'"
    yield "RHS"
    yield from (f" rhs row_{i} {side}" for i, (_, side) in enumerate(sides) if side)
    yield "BOUNDS"
    for name, lower, upper in zip(names, program.lower, program.upper, strict=True):
        yield f" MI limits {name}" if lower == -np.inf else f" LO limits {name} {lower}"
        yield f" PL limits {name}" if upper == np.inf else f" UP limits {name} {upper}"
    for total, pairs in products.items():
        yield f"QCMATRIX link_{total}"
        for first, second in pairs:  # the format wants both halves of a symmetric matrix
            yield from (f" {first} {second} 0.5", f" {second} {first} 0.5")
    yield "ENDATA"


def lp_lines(program: Program) -> Iterator[str]:
    """The program in CPLEX's LP format."""
    names, matrix = _names(program), program.matrix

    def wrapped(terms: list[str]) -> str:
        starts = range(0, len(terms), TERMS_PER_LINE)
        return "\n  ".join(" ".join(terms[i : i + TERMS_PER_LINE]) for i in starts)

    def linear(columns: np.ndarray, values: np.ndarray) -> str:
        terms = [f"{value:+} {names[j]}" for j, value in zip(columns, values, strict=True)]
        return wrapped(terms) or "0 t"

    priced = np.flatnonzero(program.cost)
    yield from ("Minimize", f" distance: {linear(priced, program.cost[priced])}", "Subject To")
    for i, (sense, side) in enumerate(_sides(program)):
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        relation = {"E": "=", "L": "<=", "G": ">="}[sense]
        yield f" row_{i}: {linear(matrix.indices[span], matrix.data[span])} {relation} {side}"
    for total, pairs in _products(program, names).items():
        terms = wrapped([f"+ {first} * {second}" for first, second in pairs])
        yield f" link_{total}: - {total} + [ {terms.removeprefix('+ ')} ] = 0"
    yield "Bounds"
    for name, lower, upper in zip(names, program.lower, program.upper, strict=True):
        yield f" {lower} <= {name} <= {upper:+}"
    yield "General"
    yield from (f" {names[j]}" for j in np.flatnonzero(program.integer))
    yield "End"


WRITERS = {".mps": mps_lines, ".lp": lp_lines}
