"""The parts of a self-contained page. Every `str` is escaped on its way in, so only `Html` can be markup."""

import base64
import hashlib
import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...text.lines import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff; max-width: 1100px; margin: 2em auto;
       padding: 0 1em; overflow-wrap: anywhere }
h1 { margin-bottom: 0 }
h2 { margin: 1.6em 0 0.2em; padding-top: 0.6em; border-top: 1px solid #dde2e6 }
p { color: #4d5760; margin: 0.3em 0 0.8em }
img { width: 100%; display: block }
.frames + img { margin-top: 1em }
table { border-collapse: collapse; margin: 0.8em 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: 0.2em 2em 0.2em 0; border-bottom: 1px solid #eceff1 }
summary { cursor: pointer }
.verdict { border-left: 4px solid; padding: 0.7em 1em }
.verdict b { font-size: 1.3em }
.verdict p, .verdict ul { color: inherit; margin: 0.2em 0 }
.good { background: #e8f5ec; border-color: #2e7d32 }
.doubtful { background: #fff8e5; border-color: #e0a000 }
.bad { background: #fdecea; border-color: #c62828 }
canvas { display: block; width: 100%; height: min(60vh, 90vw); background: #f9fafb; cursor: grab; touch-action: none;
         user-select: none }
.figures { display: flex; flex-wrap: wrap; gap: 0.6em; margin: 1em 0 }
.figures div { background: #f2f5f7; border-radius: 6px; padding: 0.6em 1em; flex: 1 1 9em; color: #4d5760 }
.figures b { display: block; font-size: 1.6em; color: #1d2329 }
.frames { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 420px), 1fr)); gap: 6px }
"""


@dataclass(frozen=True)
class Html:
    """Markup that is safe as it stands."""

    markup: str


def tag(name: str, *children: Html | str, kind: str = "") -> Html:
    """An element, of the CSS class `kind`."""
    inside = "".join(each.markup if isinstance(each, Html) else html.escape(printable(each)) for each in children)
    opening = f'{name} class="{html.escape(kind)}"' if kind else name
    return Html(f"<{opening}>{inside}</{name}>\n")


def picture(media_type: str, content: bytes, description: str) -> Html:
    """An image that is held in the page."""
    source = f"data:{media_type};base64,{base64.b64encode(content).decode()}"
    return Html(f'<img alt="{html.escape(description)}" src="{html.escape(source)}">\n')


def table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """A table of text."""
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("tr", *(tag("th", column) for column in columns)), *body)


def document(title: str, *body: Html, script: str = "") -> str:
    """A whole page, which may load nothing from outside itself and run nothing but `script`, which is not escaped."""
    policy = _POLICY
    if script:
        policy += f"; script-src 'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
        body = (*body, tag("script", Html(script)))
    head = Html(
        '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n<style>{_STYLE}</style>\n'
    )
    parts = tag("head", head, tag("title", title)).markup + tag("body", *body).markup
    return f'<!DOCTYPE html>\n<html lang="en">\n{parts}</html>\n'
