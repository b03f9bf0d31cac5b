"""Put the notebooks and the public data in the wheel. An editable install reads the checkout."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BUNDLED = ("notebooks/*.ipynb", "data/README.md", "data/*.csv", "data/published/*.csv")


class Bundle(BuildHookInterface):
    """Adds the files in BUNDLED under donorpool/_bundled."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        for pattern in BUNDLED:
            for file in sorted(Path(self.root).glob(pattern)):
                if file.name != "basque.csv":  # under the GPL, and never redistributed
                    inside = file.relative_to(self.root).as_posix()
                    build_data["force_include"][str(file)] = f"donorpool/_bundled/{inside}"
