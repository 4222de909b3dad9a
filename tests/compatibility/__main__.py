"""``python -m compatibility NAME`` records the promises of the cvx_ges that Python imports.

Run it for each release, with that release and ``tests`` on the path. Run again, it adds the
objects and files that the record lacks, and changes nothing that is there.
"""

import contextlib
import json
import pickle
import sys
import tempfile
from pathlib import Path

from . import comparisons, interface, stored


def add_entries(path, entries):
    recorded = json.loads(path.read_text("utf-8")) if path.exists() else {}
    for name, entry in entries.items():
        recorded.setdefault(name, entry)
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in recorded.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def record_interface(folder):
    add_entries(folder / "signatures.json", interface.signatures())
    add_entries(folder / "members.json", interface.members())
    add_entries(folder / "flags.json", interface.flags())
    outputs = {line: interface.output(line) for line in interface.COMMAND_LINES}
    add_entries(folder / "outputs.json", outputs)


def record_objects(folder, objects):
    path = folder / "objects.pickle"
    recorded = pickle.loads(path.read_bytes()) if path.exists() else {}
    added = {name: pickle.dumps(value) for name, value in objects.items() if name not in recorded}
    readings = {name: stored.reading(pickle.loads(data)) for name, data in added.items()}
    add_entries(folder / "readings.json", readings)
    path.write_bytes(pickle.dumps(recorded | added))


if __name__ == "__main__":
    folder = Path(__file__).resolve().parent / "releases" / sys.argv[1]
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        methods = comparisons.METHODS | {"origin": comparisons.origin}
        runs = comparisons.compare(methods, folder / comparisons.FILE)
        record_objects(folder, stored.objects() | {"runs": runs})
        record_interface(folder)
