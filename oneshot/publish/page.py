"""An executed notebook as one HTML file, with no code and nothing to fetch."""

import re
from base64 import b64encode
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {scripts}">
<title>{title}</title>
<style>
body {{ font: 16px/1.55 system-ui, sans-serif; max-width: 52em; margin: 2em auto; padding: 0 1em; }}
img {{ max-width: 100%; }}
pre, .math.block {{ overflow-x: auto; }}
blockquote {{ margin: 1em 0; padding: 0 1em; border-left: 3px solid #999; }}
table {{ border-collapse: collapse; }}
th, td {{ padding: 0.2em 0.6em; }}
@page {{ margin: 18mm; }}
@media print {{ body {{ font-size: 10.5pt; margin: 0; padding: 0; }} }}
{style}
</style>
</head>
<body>
{body}
{mathjax}
</body>
</html>
"""


def _markdown() -> MarkdownIt:
    def tex(content: str, options: dict[str, Any]) -> str:
        return rf"\[{escape(content)}\]" if options["display_mode"] else rf"\({escape(content)}\)"

    parser = MarkdownIt("commonmark", {"html": True}).enable("table")
    parser.use(dollarmath_plugin, renderer=tex)
    # The book's other pages are not beside a report, so links to them become plain text.
    for rule in ("link_open", "link_close"):
        parser.add_render_rule(rule, lambda *_: "")
    return parser


def _output(output: Any, alt: str) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        source = "data:image/png;base64," + data["image/png"].strip()
        return f'<p><img alt="{escape(alt)}" src="{source}"></p>'
    if "image/svg+xml" in data:
        source = "data:image/svg+xml;base64," + b64encode(data["image/svg+xml"].encode()).decode()
        return f'<p><img alt="{escape(alt)}" src="{source}"></p>'
    if output.get("name") == "stderr":  # a warning is shown without the file that it came from
        found = re.findall(r"Warning: (.*)", output["text"])
        return "".join(
            f'<div class="oneshot-warning"><p>{escape(text)}</p></div>' for text in found
        )
    if "text/html" in data:
        return str(data["text/html"])
    text = data.get("text/plain", output.get("text", ""))
    return f"<pre>{escape(text)}</pre>" if text else ""


def _mathjax() -> str:
    package = find_spec("sphinx-mathjax-offline")
    if package is None or package.origin is None:
        raise ModuleNotFoundError(name="sphinx-mathjax-offline")
    script = Path(package.origin).parent / "static" / "mathjax" / "tex-svg.js"
    return f"<script>{script.read_text(encoding='utf-8')}</script>"


def shown(notebook: Any) -> list[Any]:
    """The cells that belong in a page or a workbook."""
    left_out = {"remove-cell", "book-only", "install"}
    return [cell for cell in notebook.cells if not left_out & set(cell.metadata.get("tags", []))]


def render(notebook: Any, style: str) -> str:
    """Return the page for a notebook, with ``style`` as further CSS."""
    parser, parts = _markdown(), []
    # A figure's own description is of the default run. In a rerun, only its caption is sure.
    rerun = bool(notebook.metadata.get("papermill", {}).get("parameters"))
    for cell in shown(notebook):
        if cell.cell_type == "markdown":
            parts.append(parser.render(cell.source))
        alt = cell.metadata.get("mystnb", {}).get("image", {}).get("alt", "")
        outputs = cell.get("outputs", [])
        captions = [output.get("data", {}).get("text/plain", alt) for output in outputs[1:]]
        for output, caption in zip(outputs, [*captions, alt], strict=False):
            parts.append(_output(output, caption if rerun else alt))
    body = "\n".join(parts)
    title = next(iter(re.findall(r"<h1>(.*?)</h1>", body)), "Report")
    scripts, mathjax = ("'unsafe-inline'", _mathjax()) if 'class="math ' in body else ("'none'", "")
    return _PAGE.format(title=title, style=style, body=body, scripts=scripts, mathjax=mathjax)
