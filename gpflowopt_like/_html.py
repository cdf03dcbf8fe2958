"""Tables for Jupyter. Every cell is escaped, so labels stay text."""

from collections.abc import Iterable, Sequence
from html import escape


def table(header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = "") -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        # The classes keep MathJax from reading a label with dollar signs as a formula.
        start = f'<{tag} class="tex2jax_ignore mathjax_ignore" style="text-align:left">'
        return "<tr>" + "".join(f"{start}{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    title = f'<caption class="tex2jax_ignore mathjax_ignore">{escape(caption)}</caption>'
    body = line("th", header) + "".join(line("td", row) for row in rows)
    return f"<table>{title if caption else ''}{body}</table>"
