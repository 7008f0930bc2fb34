"""The manual as a site: the pages as they are, the docstrings, and the notebooks, executed.

sphinx-build -W -c docs/site . build/site
"""

import inspect
import re
import shutil
from pathlib import Path
from typing import Any

import nusi_jax as nusi

project, release, author = "nusi-jax", nusi.__version__, "The nusi-jax developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "notebooks/*.ipynb"]
html_theme, html_title, html_show_copyright = "furo", f"nusi-jax {release}", False

myst_enable_extensions, myst_heading_anchors = ["html_image", "dollarmath"], 3
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 1200, True
nb_execution_in_temp = True

default_role, autodoc_member_order, autodoc_typehints = "literal", "bysource", "none"
napoleon_use_ivar = True

_MODULES = ("detectors", "paper")


def _contents(readme: str) -> str:
    """The pages of the README's table, in its order."""
    parts = {
        "The manual": re.findall(r"^\| \[.*?\]\((docs/.*?)\.md\)", readme, re.MULTILINE),
        "Notebooks": ["notebooks/*"],
        "For developers": ["CONTRIBUTING"],
    }
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n"
        + "\n".join(pages)
        + "\n```\n"
        for caption, pages in parts.items()
    )


def _reference() -> str:
    names = [f"nusi_jax.{name}" for name in nusi.__all__]
    names += [f"nusi_jax.{key}.{name}" for key in _MODULES for name in getattr(nusi, key).__all__]
    entries = []
    for name in names:
        thing: Any = nusi
        for part in name.split(".")[1:]:
            thing = getattr(thing, part)
        if inspect.isclass(thing):
            entries.append(f".. autoclass:: {name}\n   :members:\n")
        elif callable(thing):
            entries.append(f".. autofunction:: {name}\n")
    return "\n## Every signature\n\n```{eval-rst}\n" + "\n".join(entries) + "```\n"


def _complete(app: Any, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += _contents(source[0])
    elif page == "docs/api":
        source[0] += _reference()


def _as_plain_text(app: Any, what: str, name: str, thing: Any, _: Any, lines: list[str]) -> None:
    """Bars and stars in a docstring are mathematics, and no markup."""
    lines[:] = [re.sub(r"(`.*?`)|([|*])", lambda x: x[1] or "\\" + x[2], line) for line in lines]


def _is_private(app: Any, what: str, name: str, thing: Any, skip: bool, _: Any) -> bool:
    """A member is public if the page of the API names it."""
    return skip or not re.search(
        rf"[`.]{name}\b", Path(app.srcdir, "docs/api.md").read_text("utf-8")
    )


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _as_plain_text, priority=400)
    app.connect("autodoc-skip-member", _is_private)
    app.connect("build-finished", _add_index)
