"""The pieces of an HTML page that stands alone. All text that passes through here is escaped."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcsolver.errors import InputError
from hpcsolver.storage import files

MOST_ROWS = 200
# With this the browser itself refuses every request, whatever the viewer's script might ask for.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: white;
       max-width: 1000px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccd3dc; margin-top: 1.8em }
nav a { margin-right: 1em }
figure { margin: 1em 0 } figcaption { font-weight: 600 } img { max-width: 100% }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(400px, 100%), 1fr)) }
.table { overflow: auto; max-height: 30em; margin: 1em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { text-align: right; padding: .15em .8em; border-bottom: 1px solid #e3e7ec }
th { position: sticky; top: 0; background: white }
label { margin-right: 1.2em }
pre { background: #f4f6f8; padding: 1em; white-space: pre-wrap }
.status { padding: .6em 1em; border-left: 5px solid #b57b00; background: #fff6e0;
          white-space: pre-line }
.converged { border-color: #237a3b; background: #e9f6ec }
.failed { border-color: #b3261e; background: #fcebea }
"""


def write_page(path: Path, title: str, body: Iterable[str]) -> None:
    """Write a page from pieces of HTML."""
    head = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{escape(title)} - hpcsolver</title><style>{STYLE}</style></head>",
        f"<body><h1>{escape(title)}</h1>",
    ]
    text = "\n".join([*head, *body, "</body></html>\n"])
    try:
        files.replace_file(path, [text.encode(errors="replace")])
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place with --output."
        ) from error


def paragraph(text: str) -> str:
    """Return a paragraph of plain text."""
    return f"<p>{escape(text)}</p>"


def notice(label: str, text: str, style: str = "") -> str:
    """Return a status or a warning in a box, whose colour a `style` such as "failed" gives."""
    classes = f"status {style}".strip()
    return f'<p class="{escape(classes)}"><b>{escape(label)}</b> {escape(text)}</p>'


def image(figure: Figure, caption: str) -> str:
    """Return a figure as a picture that the page itself holds."""
    png = io.BytesIO()
    figure.savefig(
        png, format="png", dpi=120, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    return (
        f'<figure><figcaption>{escape(caption)}</figcaption><img alt="{escape(caption)}" '
        f'src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"></figure>'
    )


def table(
    names: Iterable[str], rows: Sequence[Sequence[Any]], digits: int = 6, source: str = "the result"
) -> str:
    """Return a table. Of many rows it shows some, and names the `source` that has all."""

    def cell(item: Any) -> str:
        return (
            f"{item:.{digits}g}" if isinstance(item, float) else "" if item is None else str(item)
        )

    def line(tag: str, items: Iterable[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell(item))}</{tag}>' for item in items)}</tr>"

    chosen = np.linspace(0, len(rows) - 1, min(len(rows), MOST_ROWS)).round().astype(int)
    body = line("th", names) + "".join(line("td", rows[index]) for index in chosen)
    note = f"<p>{len(chosen)} of {len(rows)} rows are shown; {source} has them all.</p>"
    return f'<div class="table"><table>{body}</table></div>{note * (len(chosen) < len(rows))}'
