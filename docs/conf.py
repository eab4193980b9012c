"""Sphinx's settings for scripts/site. Its source is the whole repository, so the pages' links work there and here."""

from pmu_quality import __version__

project = "pmu-quality"
release = __version__
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = False

root_doc = "docs/index"
include_patterns = ["*.md", "docs/**"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
default_role = "literal"
autodoc_typehints = "none"
autodoc_class_signature = "separated"
autodoc_default_options = {"members": True, "exclude-members": "__init__, __new__"}
napoleon_use_ivar = True
