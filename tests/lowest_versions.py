"""Print pip constraints that pin each dependency to the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

#: The extras that users install. The others only serve development.
EXTRAS = ("plot", "table", "dask")


def lowest_versions():
    """The lowest allowed version of each dependency, by name."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra in EXTRAS:
        requirements += project["optional-dependencies"][extra]
    versions = {}
    for requirement in requirements:
        floor = re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)
        if floor is None:
            raise ValueError(f"Every dependency needs a lowest version, but {requirement!r} has none.")
        versions[floor[1]] = floor[2]
    return versions


if __name__ == "__main__":
    for name, version in lowest_versions().items():
        print(f"{name}=={version}")
