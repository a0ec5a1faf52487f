"""The site: `sphinx-build -W docs docs/_build`."""

import re

project = "pidesplit"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute", "**/.ipynb_checkpoints"]
html_theme, html_title = "furo", project
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 600, True

default_role = "literal"
autodoc_default_options = {"members": True, "imported-members": True}
autodoc_member_order = "bysource"
# So that one line can describe several attributes.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
python_use_unqualified_type_names = True


def _as_written(app, what, name, obj, options, lines):
    """In a docstring, bars are absolute values."""
    lines[:] = [line if ">>>" in line else re.sub(r"\|", r"\|", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _as_written)
