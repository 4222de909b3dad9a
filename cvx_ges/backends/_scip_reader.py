"""A script: ``python _scip_reader.py MODEL LOG ANSWER`` saves the model as SCIP reads it.

SCIP crashes on some malformed files, and prints its errors whatever the settings. So it reads in a
process of its own, which imports nothing of ours in order to start quickly.
"""

import sys

import numpy as np
import pyscipopt


def save(model: str, log: str, answer: str) -> None:
    """Read the ``model``, and write its arrays to ``answer``, with the matrix by rows."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("numerics/epsilon", 1e-20)  # else it drops entries below 1e-9
    scip.setLogfile(log)
    scip.readProblem(model)
    scip.setLogfile(None)

    variables = scip.getVars()
    rows = scip.getConss()
    places = {variable.name: j for j, variable in enumerate(variables)}
    entries: list[float] = []
    indices: list[int] = []
    ends = [0]
    for row in rows:
        if not row.isLinear():
            sys.exit(f"ERROR: the constraint {row.name} is not linear")
        entries += scip.getConsVals(row)
        indices += [places[variable.name] for variable in scip.getConsVars(row)]
        ends.append(len(entries))
    np.savez(
        answer,
        columns=np.frombuffer("\n".join(places).encode(), np.uint8),
        maximize=scip.getObjectiveSense() == "maximize",
        cost=[variable.getObj() for variable in variables],
        lower=[variable.getLbOriginal() for variable in variables],
        upper=[variable.getUbOriginal() for variable in variables],
        integer=[variable.vtype() != "CONTINUOUS" for variable in variables],
        row_lower=[scip.getLhs(row) for row in rows],
        row_upper=[scip.getRhs(row) for row in rows],
        entries=entries,
        indices=np.array(indices, np.intp),
        ends=ends,
    )


if __name__ == "__main__":
    save(*sys.argv[1:])
