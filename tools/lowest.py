"""Prints the lowest version of each requirement that pyproject.toml allows, for `make lowest`."""

import shutil
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
project = settings["project"]
for requirement in (
    *settings["build-system"]["requires"],
    *project["dependencies"],
    *project["optional-dependencies"]["test"],
    *(project["optional-dependencies"]["r"] if shutil.which("R") else []),
):
    print(requirement.replace(">=", "=="))
