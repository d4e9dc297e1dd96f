"""Print the required dependencies, each pinned to the lowest version that is declared."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
print(*(one.replace(">=", "~=") + ".0" * (one.count(".") < 2) for one in project["dependencies"]))
