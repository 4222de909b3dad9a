"""Print pip constraints that hold each library at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path


def pins(project):
    """For what users install. The development tools may be of any version."""
    extras = [own for name, own in project["optional-dependencies"].items() if name != "dev"]
    for requirement in (line for own in [project["dependencies"], *extras] for line in own):
        name = re.match(r"[\w.-]+", requirement)[0]
        if name != project["name"]:
            if not (floor := re.search(r">=\s*([\w.]+)", requirement)):
                raise ValueError(f"{requirement} declares no lowest version")
            yield f"{name}=={floor[1]}"


if __name__ == "__main__":
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    print(*pins(tomllib.loads(text)["project"]), sep="\n")
