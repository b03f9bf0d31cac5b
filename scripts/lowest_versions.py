"""Print pins for the lowest version of each dependency that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
print(*(wanted.replace(">=", "==") for wanted in project["dependencies"]), sep="\n")
