"""Sphinx settings. Build the site with ``sphinx-build -W docs build/site``."""

import os
import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import msm_memory

project = html_title = "msm_memory"
release = msm_memory.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "inherited-members": True}
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # the docstrings give the types
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

DOCS = Path(__file__).resolve().parent
# Files outside this folder, and the page of the site that shows each.
OUTSIDE = {
    DOCS.parent / "README.md": "index",
    DOCS.parent / "CONTRIBUTING.md": "contributing",
    DOCS.parent / "data" / "README.md": "data",
}
RELATIVE_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#]+")


def relinked(text: str, folder: Path) -> str:
    """Markdown from a folder of the repository, with its links as the site needs them."""

    def target(link: re.Match[str]) -> str:
        path = (folder / link[0]).resolve()
        return f"{OUTSIDE[path]}.md" if path in OUTSIDE else os.path.relpath(path, DOCS)

    return RELATIVE_LINK.sub(target, text)


def read_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Put each outside file in place of the first paragraph of its page, which links to it."""
    source[0] = relinked(source[0], DOCS)
    for path, name in OUTSIDE.items():
        if name == page:
            app.env.note_dependency(path)
            rest = source[0].partition("\n\n")[2]
            source[0] = f"{relinked(path.read_text('utf-8'), path.parent)}\n{rest}"


def skip_member(app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Leave out what classes inherit from other packages, and what is not for users."""
    function = getattr(member, "fget", member)
    ours = (getattr(function, "__module__", None) or "").startswith("msm_memory")
    return skip or not ours or (function.__doc__ or "").startswith("For the package's own use")


def hide_signature(
    app: Sphinx, what: str, name: str, thing: Any, *rest: Any
) -> tuple[str, None] | None:
    """Users do not construct the classes of results, whose docstrings give no parameters."""
    return ("", None) if what == "class" and "Parameters\n" not in thing.__doc__ else None


def setup(app: Sphinx) -> None:
    app.connect("source-read", read_page)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("autodoc-process-signature", hide_signature)
