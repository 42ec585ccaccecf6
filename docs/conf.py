"""Sphinx's settings for the manual. `make docs` builds it."""

from importlib.metadata import version as installed_version

project = "mps_eh"
version = release = installed_version(project)
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks hold their outputs, which `make notebooks` renews

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # each docstring says in words what its arguments are
napoleon_use_ivar = True
napoleon_attr_annotations = False

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["manual.css"]


def skip_undocumented_fields(app, what, name, member, skip, options):
    """Leave out the fields of named tuples, which the docstrings of their classes describe."""
    return skip or (member.__doc__ or "").startswith("Alias for field number")


def setup(app):
    app.connect("autodoc-skip-member", skip_undocumented_fields)
