"""Sphinx's settings for scripts/docs. The pages are the README and those that it links to."""

import re

from sphinx.application import Sphinx
from sphinx.util import logging

project = "kernfold"
html_title = project
html_theme = "furo"
html_show_copyright = False
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md"]
exclude_patterns = ["build*", ".*"]
myst_heading_anchors = 3
smartquotes = False  # A prime in a formula is not a quotation mark.
highlight_language = "none"
default_role = "literal"
python_maximum_signature_line_length = 88
python_use_unqualified_type_names = True
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "undoc-members": True,
    "inherited-members": "tuple, dict, BaseException",
}


def add_contents(_app: Sphinx, page: str, source: list[str]) -> None:
    """Give the README a table of contents, in the order of the links in its tables."""
    if page == root_doc:
        pages = re.findall(r"\| \[[^]]+\]\(([\w/-]+)\.md\) \|", source[0])
        pages.sort(key=lambda name: name not in ("docs/install", "docs/tutorial"))
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(pages) + "\n```\n"


def skip_fields(
    _app: Sphinx, _kind: str, _name: str, member: object, _skip: bool, _options: object
) -> bool | None:
    """Leave out a named tuple's fields, which its signature shows and its docstring explains."""
    return True if str(member.__doc__).startswith("Alias for field") else None


def hide_private_constructor(
    _app: Sphinx, _kind: str, name: str, *_details: object
) -> tuple[str, None] | None:
    """Show no arguments for the classes that only functions make."""
    return ("", None) if name.endswith((".Executor", ".Kernel", ".DeviceArray")) else None


def check_docstring(
    _app: Sphinx, _kind: str, name: str, _member: object, _options: object, lines: list[str]
) -> None:
    """Warn of a public name that has no docstring, and keep a formula's bars as text."""
    if not any(lines):
        logging.getLogger(__name__).warning("%s is not documented", name)
    lines[:] = [line.replace("|", r"\|") for line in lines]


def setup(app: Sphinx) -> None:
    """Connect the functions above."""
    app.connect("source-read", add_contents)
    app.connect("autodoc-skip-member", skip_fields)
    app.connect("autodoc-process-signature", hide_private_constructor)
    app.connect("autodoc-process-docstring", check_docstring)
