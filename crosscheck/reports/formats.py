"""A document as the files of a report: HTML, Markdown, LaTeX and pictures."""

import base64
from pathlib import Path

import jinja2

from crosscheck.reports.document import Document, Picture
from crosscheck.reports.latex import as_latex
from crosscheck.reports.markdown import as_markdown


def as_html(document: Document) -> str:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    source = Path(__file__).with_name("page.html.jinja").read_text("utf-8")
    template = environment.from_string(source)
    page = template.render(document=document, encode=lambda png: base64.b64encode(png).decode())
    return page + "\n"


def files_of(document: Document, out: Path, stem: str) -> dict[Path, str | bytes]:
    pictures = [block for block in document.blocks if isinstance(block, Picture)]
    files: dict[Path, str | bytes] = {out / picture.name: picture.png for picture in pictures}
    for ending, writer in {"html": as_html, "md": as_markdown, "tex": as_latex}.items():
        files[out / f"{stem}.{ending}"] = writer(document)
    return files
