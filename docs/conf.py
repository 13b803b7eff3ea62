"""Sphinx settings. The manual builds, and can be read, without a network."""

import control_dist

project = "control-dist"
author = copyright = "The control-dist developers"
release = control_dist.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
