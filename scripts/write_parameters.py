"""Write the options that lib/donorpool/options.py declares into the notebooks' parameters.

A notebook sets its own values above MARK. Every other option that it takes follows, at its default.
"""

import ast
import json

import nbformat

from donorpool import resources
from donorpool.options import GROUPS, PLANNING, READING, Declared, Options

MARK = "# The other options, at their defaults. `make parameters` writes these lines."
TAKES: dict[str, dict[str, Declared]] = {
    "01_warby_parker": READING,
    "02_basque": READING,
    "03_prop99_sdid": READING,
    "04_prop99_spillovers": READING,
    "10_your_data": Options.declared(*GROUPS),
    "11_plan_a_test": PLANNING,
}


def parameters(source: str, options: dict[str, Declared]) -> str:
    """The source of a parameters cell, with its lines after MARK written anew."""
    own = source.partition(MARK)[0].rstrip()
    assigned = {node.id for node in ast.walk(ast.parse(own)) if isinstance(node, ast.Name)}
    lines = [own, "", MARK]
    for name, option in sorted(options.items(), key=lambda pair: GROUPS.index(pair[1].group)):
        if name not in assigned:
            default = option.default
            value = json.dumps(default) if isinstance(default, str) else repr(default)
            form = f': ["{option.shown}", ...]' if option.many else ""
            lines.append(f"{name} = {value}  # {option.described}{form}")
    return "\n".join(lines)


if __name__ == "__main__":
    for name, options in TAKES.items():
        notebook = nbformat.read(file := resources.NOTEBOOKS / f"{name}.ipynb", 4)
        cell = next(
            cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())
        )
        cell.source = parameters(cell.source, options)
        nbformat.write(notebook, file)
