"""The book's link check can fail, and its API pages have something to show."""

import inspect
import pydoc

import pytest

import build_book

SECTIONS = build_book.api_sections()
FUNCTIONS = [*SECTIONS["Functions"], *SECTIONS["Data"]]


@pytest.mark.parametrize(
    ("html", "sound"),
    [
        ('<a href="other.html#there">', True),
        ('<a href="https://example.org/paper">', True),
        ('<img src="data:image/png;base64,AA">', True),
        ('<a href="other.html#nowhere">', False),
        ('<a href="figures/table9.csv">', False),
        ('<a href="..">', False),
        ('<script src="https://example.org/math.js"></script>', False),
        ('<link href="//example.org/font.css">', False),
    ],
)
def test_broken_links(tmp_path, html, sound):
    (tmp_path / "other.html").write_text('<p id="there">')
    (tmp_path / "index.html").write_text(html)
    assert (build_book.broken_links(tmp_path) == []) == sound


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_arguments_its_result_and_an_example(name):
    function = pydoc.locate(name)
    text = inspect.getdoc(function)
    assert "Returns\n---" in text and ">>> " in text
    described = {
        word.strip("* ") for line in text.splitlines() for word in line.split(" : ")[0].split(",")
    }
    assert set(inspect.signature(function).parameters) <= described


@pytest.mark.parametrize("name", SECTIONS["Results"])
def test_a_result_documents_its_attributes_and_can_be_exported(name):
    result = pydoc.locate(name)
    assert "Attributes\n" in result.__doc__ and ">>> " in result.__doc__
    assert hasattr(result, "to_frame") or hasattr(result, "to_dict")


@pytest.mark.parametrize("name", SECTIONS["Functions"])
def test_a_method_gives_its_equation_and_its_sources(name):
    text = inspect.getdoc(pydoc.locate(name))
    has_both = "Notes\n---" in text and "::\n\n    " in text and "References\n---" in text
    no_methods = ("donorpool.read_panel", "donorpool.cautions", "donorpool.compare")
    assert has_both == (name not in no_methods)
