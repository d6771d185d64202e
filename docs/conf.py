"""The manual as a searchable site: sphinx-build -c docs . site"""

import re

project = html_title = "jaxassess"
extensions = ["myst_nb"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
html_theme = "furo"
myst_heading_anchors = 3
nb_execution_mode = "off"  # they are saved with their outputs


def _with_contents(app, name, source):
    """The side bar lists the pages in the order of the README's table, which stays plain text."""
    if name == root_doc:
        table = source[0][source[0].index("| page |") :]
        pages = re.findall(r"\]\(((?:docs|notebooks)/[\w-]+)\.\w+\)", table)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])


def setup(app):
    app.connect("source-read", _with_contents)
