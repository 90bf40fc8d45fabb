"""Build the manual with: sphinx-build -W docs docs/_build"""

import os
import shutil
from pathlib import Path

import trimlik

HERE = Path(__file__).parent
shutil.rmtree(HERE / "vignettes", ignore_errors=True)
shutil.copytree(HERE.parent / "vignettes", HERE / "vignettes")
# Agg would drop the vignettes' figures without a word.
os.environ.pop("MPLBACKEND", None)
os.environ["TRIMLIK_PROGRESS"] = "0"

project, release, copyright = "trimlik", trimlik.__version__, "the trimlik developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
html_theme = "furo"
html_static_path, html_css_files = ["style.css"], ["style.css"]
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
myst_heading_anchors = 2

# A vignette's hidden cells assert what its text says, and any warning fails the build.
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 300
nb_output_stderr = "error"
