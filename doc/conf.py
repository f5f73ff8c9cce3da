"""Build the manual: ``sphinx-build -b html doc doc/_build/html``."""

import os
import shutil
import tempfile
from pathlib import Path

import mne

import mne_volterra

project = "mne-volterra"
release = mne_volterra.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "tutorials"]
html_static_path = ["_static"]
html_css_files = ["style.css"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_show_copyright = False
html_theme_options = {"header_links_before_dropdown": 5}

# A tutorial downloads three runs, unless the folder of recordings already has them.
if (folder := Path(os.environ.get("MNE_VOLTERRA_DATA", ""), "eegmmidb")).is_dir():
    downloads = tempfile.TemporaryDirectory()
    os.environ["MNE_DATASETS_EEGBCI_PATH"] = downloads.name
    subject = Path(downloads.name, "MNE-eegbci-data/files/eegmmidb/1.0.0/S001")
    shutil.copytree(folder, subject, copy_function=shutil.copyfile)

mne.set_log_level("WARNING")
sphinx_gallery_conf = {
    "examples_dirs": ["tutorials", "../examples"],
    "gallery_dirs": ["auto_tutorials", "auto_examples"],
    "within_subsection_order": "FileNameSortKey",
    "remove_config_comments": True,
    "show_signature": False,
    "min_reported_time": 3600,
    "capture_repr": (),
    "download_all_examples": False,
    "abort_on_example_error": True,
}
