"""An executed notebook without its code, as one HTML page that loads nothing from the network."""

from __future__ import annotations

import re
from html import escape
from typing import Any

import mistune

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 50rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; line-height: 1.25; }
h2 { font-size: 1.3rem; margin-top: 2.4rem; border-bottom: 1px solid #ccc; }
a { color: #005a8e; }
img { display: block; max-width: 100%; height: auto; margin-bottom: 1rem; }
figure { margin: 0; }
nav ol { columns: 2 15rem; }
table { border-collapse: collapse; font-size: 0.88rem; margin: 0.3rem 0 1rem;
        font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 0.6rem; text-align: right; border-bottom: 1px solid #e2e2e2; }
thead th { vertical-align: bottom; border-bottom-color: #888; }
.dataframe td, .dataframe tbody th { white-space: nowrap; }
tr > th:first-child { text-align: left; }
tbody th { font-weight: 500; }
div > p:first-child > strong:only-child { font-size: 0.9em; font-weight: 400; font-style: italic; }
blockquote { margin: 1rem 0; padding: 0 1rem; border-left: 3px solid #ccc; }
li > span { min-width: 0; }
code { font-size: 0.85em; }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; }
  img { width: 14cm; }
  table { font-size: 8.5pt; }
  h2, h2 + p { break-after: avoid; }
  .dataframe tbody th { white-space: normal; }
  main > div, figure, li, blockquote { break-inside: avoid; }
  a { color: inherit; text-decoration: none; }
}
"""


def page(notebook: Any, title: str, hidden: set[str]) -> str:
    """The cells without a `hidden` tag. A list of sections follows the one tagged "contents"."""
    parts: list[str] = []
    headings: list[str] = []
    contents_at = 0
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", ())
        if hidden.intersection(tags):
            continue
        if cell.cell_type == "markdown":
            parts.append(_prose(cell.source, headings))
        else:
            parts += _outputs(cell.outputs)
        if "contents" in tags:
            contents_at = len(parts)
    links = "".join(f'<li><a href="#{_anchor(text)}">{text}</a></li>' for text in headings)
    parts.insert(contents_at, f"<nav><h2>Contents</h2><ol>{links}</ol></nav>")
    body = "\n".join(parts)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1>\n{body}</main></body></html>\n"
    )


def _prose(markdown: str, headings: list[str]) -> str:
    """Markdown as HTML. Its section headings get anchors, and are added to `headings`."""

    def anchored(match: re.Match[str]) -> str:
        headings.append(match[1])
        return f'<h2 id="{_anchor(match[1])}">{match[1]}</h2>'

    return re.sub(r"<h2>(.*?)</h2>", anchored, str(mistune.html(markdown)))


def _anchor(heading: str) -> str:
    return "-".join(re.findall(r"\w+", heading.lower()))


def _outputs(outputs: list[Any]) -> list[str]:
    """A cell's outputs. An image is kept with its caption, which is the output before it."""
    parts: list[str] = []
    for output in outputs:
        if "image/png" in output.data:
            details = output.metadata["image/png"]
            source = f"data:image/png;base64,{output.data['image/png']}"
            image = (
                f'<img alt="{escape(details["alt"])}" width="{details["width"]}" src="{source}">'
            )
            parts.append(f"<figure>{parts.pop()}{image}</figure>")
        else:
            parts.append(output.data["text/html"])
    return parts
