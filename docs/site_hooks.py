"""MkDocs hooks that include the two READMEs, render formulas, and adapt the docstrings."""

import html
import re
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
#: The pages whose text is kept outside `docs/`.
INCLUDED = {"index.md": "README.md", "benchmarks.md": "benchmarks/README.md"}
FORMULA = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)', re.DOTALL)


class MarkdownDocstrings(griffe.Extension):
    """Convert the reStructuredText that the numpydoc parser leaves: citations, module doctests."""

    def on_instance(self, *, obj, **_):
        if obj.docstring is None:
            return
        text = re.sub(r"^\.\. \[(\d+)\] ", r"\1. ", obj.docstring.value, flags=re.MULTILINE)
        if obj.is_module:
            text = re.sub(r"(?:^>>> .*\n?)+", r"```pycon\n\g<0>\n```\n", text, flags=re.MULTILINE)
        obj.docstring.value = text


def on_files(files, config):
    files.append(File.generated(config, "benchmarks.md", content=""))
    return files


def on_page_markdown(markdown, page, **_):
    """Include a README's text, and turn links within the repository into links within the site."""
    name = page.file.src_uri
    if name in INCLUDED:
        markdown = (ROOT / INCLUDED[name]).read_text("utf-8")
    markdown = re.sub(r"\]\((\.\./)?docs/", "](", markdown)
    for target, source in INCLUDED.items():
        markdown = re.sub(rf"\]\((\.\./)?{re.escape(source)}", f"]({target}", markdown)
    return markdown


def on_page_content(content, **_):
    """Convert the TeX that arithmatex has marked to MathML, which browsers display offline."""

    def mathml(match):
        start, tag, tex, end = match.groups()
        display = "block" if tag == "div" else "inline"
        return start + convert(html.unescape(tex), display=display) + end

    return FORMULA.sub(mathml, content)
