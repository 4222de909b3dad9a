"""``python -m compatibility NAME`` records the promises of the cvx_ges that Python imports.

Run it once for each release, with that release and ``tests`` on the path.
"""

import contextlib
import json
import pickle
import sys
import tempfile
from pathlib import Path

from . import interface, stored

if __name__ == "__main__":
    folder = Path(__file__).resolve().parent / "releases" / sys.argv[1]
    folder.mkdir(parents=True)
    pickles = {name: pickle.dumps(value) for name, value in stored.objects().items()}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        promises = {
            "signatures": interface.signatures(),
            "members": interface.members(),
            "flags": interface.flags(),
            "outputs": {line: interface.output(line) for line in interface.COMMAND_LINES},
            "readings": {name: stored.reading(pickle.loads(p)) for name, p in pickles.items()},
        }
    (folder / "objects.pickle").write_bytes(pickle.dumps(pickles))
    for part, entries in promises.items():
        lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        (folder / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
