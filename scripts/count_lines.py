"""Count the files and lines of code of each part, without docstrings, comments and blank lines."""

import ast
import io
import tokenize
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PARTS = ("methods", "applying them", "the papers")
# These hold the methods. The rest of lib/donorpool applies them.
_METHODS = {"solvers", "estimators", "inference", "spillovers", "diagnostics", "plotting"}
_METHODS |= {"", "arrays", "display", "errors", "panel", "periods", "progress"}
_NOT_CODE = {tokenize.COMMENT, tokenize.NL, tokenize.NEWLINE, tokenize.INDENT, tokenize.DEDENT}


def lines_of_code(file: Path) -> int:
    """How many lines hold a token that is not part of a docstring."""
    source, lines = file.read_text("utf-8"), set()
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type not in _NOT_CODE and token.string.strip():
            lines |= set(range(token.start[0], token.end[0] + 1))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str):
            lines -= set(range(node.lineno, (node.end_lineno or 0) + 1))
    return len(lines)


def sources() -> dict[str, Path]:
    """Every module's file, by its name."""
    found = {}
    for package in (ROOT / "lib" / "donorpool", ROOT / "notebooks" / "donorpool_papers"):
        for file in sorted(package.rglob("*.py")):
            name = ".".join(file.relative_to(package.parent).with_suffix("").parts)
            found[name.removesuffix(".__init__")] = file
    return found


def part_of(module: str) -> str:
    """Which of PARTS a module belongs to."""
    package, _, rest = module.partition(".")
    if package == "donorpool_papers":
        return PARTS[2]
    return PARTS[0] if rest.partition(".")[0] in _METHODS else PARTS[1]


if __name__ == "__main__":
    files, lines = Counter[str](), Counter[str]()
    for module, file in sources().items():
        files.update([part_of(module), "all"])
        lines.update(dict.fromkeys([part_of(module), "all"], lines_of_code(file)))
    for part in (*PARTS, "all"):
        print(f"{part:<14}{files[part]:>4} files{lines[part]:>8,} lines of code")
