"""MkDocs hooks that include the two READMEs, render formulas, and adapt the docstrings."""

import html
import importlib
import re
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File

from napari_frame.settings import fields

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
        if obj.is_function:
            text = _one_parameter_each(text)
        if obj.is_class and obj.name.endswith("Settings") and obj.name != "Settings":
            text = _with_settings(text, importlib.import_module(obj.module.path), obj.name)
        obj.docstring.value = text


def _one_parameter_each(text):
    """Give each parameter its own entry, and spell out its choices.

    The parser gives all the names of a shared entry the type of the first. It also takes the first
    of a set of choices for the default.
    """

    def entries(match):
        names, kind, description = match.groups("")
        kind = re.sub(r"\{(.*)\}", r"one of \1", kind).replace(" : optional", "")
        return "".join(f"{name}{kind}\n{description}" for name in names.split(", "))

    def section(match):
        return re.sub(r"^(\w+(?:, \w+)*)( : .*)?\n((?: +.*\n)*)", entries, match[0], flags=re.M)

    return re.sub(r"(?<=Parameters\n----------\n)(?:.+\n)+", section, text)


def _with_settings(text, module, class_name):
    """Insert a list of a settings class's fields after its docstring's first paragraph."""
    defaults = getattr(module, class_name)()
    rows = []
    for name, field in fields(type(defaults)).items():
        default = getattr(defaults, name)
        shown = f"{field.kind.__name__}(...)" if field.nested else repr(default)
        rows.append(f"- `{name}={shown}`: {field.help} Give {field.wanted}.")
    summary, _, rest = text.partition("\n\n")
    return "\n\n".join([summary, "\n".join(rows), rest])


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
