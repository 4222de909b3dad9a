"""Programs and stored objects from every release keep working."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from compatibility import comparisons, interface, stored

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def promised(release, part):
    return json.loads((release / f"{part}.json").read_text("utf-8"))


def each(part):
    return [
        pytest.param(release, name, entry, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, entry in promised(release, part).items()
    ]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_call_still_binds(release):
    today = interface.signatures()
    for name, before in promised(release, "signatures").items():
        now = {argument["name"]: argument for argument in today[name]}
        order = [a["name"] for a in before if a["kind"] in POSITIONAL]
        assert [a["name"] for a in today[name] if a["kind"] in POSITIONAL][: len(order)] == order
        for old in before:
            new = now.pop(old["name"])
            assert new["kind"] in (old["kind"], "POSITIONAL_OR_KEYWORD"), (name, old)
            assert old["default"] in (None, new["default"]), (name, old)
        assert all(a["default"] or a["kind"].startswith("VAR") for a in now.values()), name


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_attributes_keywords_and_base_classes_remain(release):
    today = interface.members()
    for name, before in promised(release, "members").items():
        assert set(before) <= set(today[name]), name


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_flags_keep_their_meaning(release):
    today = interface.flags()
    for name, before in promised(release, "flags").items():
        assert set(before.pop("choices")) <= set(today[name].pop("choices")), name
        assert today[name] == before, name


@pytest.mark.parametrize("line", interface.COMMAND_LINES)
def test_outputs_keep_their_columns_and_keys(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now = interface.output(line)
    recorded = [promised(release, "outputs") for release in RELEASES]
    assert all(outputs.keys() <= set(interface.COMMAND_LINES) for outputs in recorded)
    for before in (outputs[line] for outputs in recorded if line in outputs):
        assert now["columns"][: len(before["columns"])] == before["columns"]
        assert all(set(before[part]) <= set(now[part]) for part in ("keys", "row keys"))


def assert_holds(now, before):
    if isinstance(before, dict):
        for key, item in before.items():
            assert_holds(now[key], item)
    elif isinstance(before, list):
        for pair in zip(now, before, strict=True):
            assert_holds(*pair)
    elif isinstance(before, float):
        assert now == pytest.approx(before, rel=1e-8, nan_ok=True)
    else:
        assert now == before


@pytest.mark.parametrize(("release", "name", "before"), each("readings"))
def test_pickles_open_whole(release, name, before):
    pickles = pickle.loads((release / "objects.pickle").read_bytes())
    assert_holds(stored.reading(pickle.loads(pickles[name])), before)


def test_a_pickle_finds_a_moved_class_before_anything_is_imported():
    reference = b"ccvx_ges._wasserstein\nWasserstein\n."  # the module and the name of a class
    script = f"import pickle; print(pickle.loads({reference!r}).__module__)"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.strip() == "cvx_ges.robust._wasserstein"


@pytest.mark.parametrize(
    "release",
    [release for release in RELEASES if (release / comparisons.FILE).exists()],
    ids=lambda path: path.name,
)
def test_comparisons_resume(release, tmp_path):
    path = shutil.copy(release / comparisons.FILE, tmp_path)
    before = pd.read_csv(path)
    methods = dict(comparisons.METHODS)
    # A function is known by its compiled code, which only the same Python gives again.
    python = f"python {sys.version_info.major}.{sys.version_info.minor}."
    if python in before["versions"][0]:
        methods["origin"] = comparisons.origin

    runs = comparisons.compare(methods | {"added": "fast"}, path)

    after = pd.read_csv(path)
    kept, added = after[: len(before)], after[len(before) :]
    pd.testing.assert_frame_equal(kept[before.columns], before)
    assert list(added["method"]) == ["added"] * len(comparisons.instances())
    assert set(added["status"]) == {"optimal"}
    assert set(runs.table["method"]) == {*methods, "added"}
