"""Build one offline site from the executed notebooks, the manual and the docstrings.

Run it as `make book`. A warning from Sphinx, a broken link, or anything that a page would load
from the network fails the build, and leaves the last good site in place.
"""

from __future__ import annotations

import inspect
import shutil
import sys
from functools import cache
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import donorpool as dp
from donorpool.display import Displayed

ROOT = Path(__file__).parents[1]
SOURCES = ("docs", "data", "figures", "benchmarks", "notebooks", "LICENSE", "CHANGELOG.md")
CLASS_PAGE = """\
{{ name | escape | underline }}

.. autoclass:: {{ fullname }}()
   :members:
   :show-inheritance:
"""


def descendants(base: type) -> list[type]:
    """Every class that derives from `base`."""
    children: list[type] = base.__subclasses__()
    return [item for child in children for item in (child, *descendants(child))]


def api_sections() -> dict[str, list[str]]:
    """The full name of everything that gets a page, by section."""
    sections: dict[str, list[str]] = {"Functions": [], "Data": [], "Results": [], "Errors": []}
    for name in dp.__all__:
        item = getattr(dp, name)
        if inspect.isfunction(item):
            sections["Functions"].append(f"donorpool.{name}")
        elif inspect.isclass(item):
            kind = "Errors" if issubclass(item, Exception) else "Results"
            sections[kind].append(f"donorpool.{name}")
    loaders = [name for name in dp.datasets.__all__ if callable(getattr(dp.datasets, name))]
    sections["Data"] = [f"donorpool.datasets.{name}" for name in loaders]
    # Functions return these results too, though nobody needs to import them.
    returned = [item for item in descendants(Displayed) if item.__name__ not in dp.__all__]
    sections["Results"] += [f"{item.__module__}.{item.__name__}" for item in returned]
    return sections


def api_index() -> str:
    """The page that lists them, from which Sphinx generates the rest."""
    lines = ["Functions and results", "=" * 21, ""]
    for title, names in api_sections().items():
        lines += [title, "-" * len(title), "", ".. autosummary::", "   :toctree: api"]
        lines += ["   :nosignatures:", "", *(f"   ~{name}" for name in names), ""]
    return "\n".join(lines)


def gather(source: Path) -> None:
    """Copy the pages in the repository's own layout, so that their links hold in both places."""
    shutil.copytree(ROOT / "docs" / "book", source, ignore=shutil.ignore_patterns("contents.md"))
    skipped = shutil.ignore_patterns("book", "cache", "own_data", "__pycache__", ".*")
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, ignore=skipped)
        else:
            shutil.copy(ROOT / name, source)
    front = [(ROOT / name).read_text("utf-8") for name in ("README.md", "docs/book/contents.md")]
    (source / "index.md").write_text("\n".join(front), "utf-8")
    (source / "api.rst").write_text(api_index(), "utf-8")
    (templates := source / "templates" / "autosummary").mkdir(parents=True)
    (templates / "class.rst").write_text(CLASS_PAGE, "utf-8")


class Page(HTMLParser):
    """The anchors of a built page, the addresses that it links to, and those that it loads."""

    def __init__(self, file: Path) -> None:
        super().__init__()
        self.anchors: set[str] = {""}
        self.links: set[str] = set()
        self.loads: set[str] = set()
        self.feed(file.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        """Note one element's anchor and address."""
        given = {name: value or "" for name, value in attrs}
        self.anchors.add(given.get("id", ""))
        if tag == "a":
            self.links.add(given.get("href", ""))
        else:
            self.loads.add(given.get("src") or given.get("href", ""))


def broken_links(site: Path) -> list[str]:
    """Sphinx does not look inside notebook outputs, so check the pages as a browser gets them."""
    page, found = cache(Page), []
    for file in sorted(site.resolve().rglob("*.html")):
        for address in sorted(page(file).links | page(file).loads):
            parts = urlsplit(address)
            target = (file.parent / unquote(parts.path or file.name)).resolve()
            if parts.scheme or parts.netloc:
                good = parts.scheme == "data" or address not in page(file).loads
            elif not (target.exists() and target.is_relative_to(site.resolve())):
                good = False
            else:
                good = target.suffix != ".html" or unquote(parts.fragment) in page(target).anchors
            if not good:
                found.append(f"{file.relative_to(site.resolve()).as_posix()}: {address}")
    return found


def main(book: Path) -> None:
    """Build beside `book`, and move the site there if it is sound."""
    from sphinx.cmd.build import build_main

    work = book.with_name(f"{book.name}-work")
    shutil.rmtree(work, ignore_errors=True)
    source, site = work / "source", work / "site"
    gather(source)
    if build_main([str(source), str(site), "-qW", "--keep-going", "-d", str(work / "doctrees")]):
        sys.exit("The book was not built. Mend the warnings above.")
    shutil.copytree(source / "figures", site / "figures")
    if broken := broken_links(site):
        sys.exit("\n".join(["These links are broken, or need a network:", *broken]))
    shutil.rmtree(book, ignore_errors=True)
    site.rename(book)
    shutil.rmtree(work)
    print("Open build/book/index.html")


if __name__ == "__main__":
    main(ROOT / "build" / "book")
