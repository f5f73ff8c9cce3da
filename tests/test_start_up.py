"""Names load on first use, so these tests each need a process that has loaded none."""

import json
import subprocess
import sys

import pytest

import mne_volterra as mv

from .samples import DATA


def in_a_fresh_process(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "Traceback" not in done.stderr, done.stderr
    return done


HELP = """
import sys
from mne_volterra.cli import main

commands = "demo erv orf aespa depth group check-design".split()
lines = ["--help", "--version", *(f"{command} --help" for command in commands)]
for line in [*lines, "", "erv", "erv a.fif --contrast a-", "group --contrast a-b"]:
    try:
        main(line.split())
    except SystemExit as exit:
        assert exit.code == (0 if line in lines else 2), line
    assert not {"scipy", "matplotlib", "mne"} & set(sys.modules), line
    assert "--contrast" in line or "numpy" not in sys.modules, line
"""


def test_help_and_usage_errors_load_no_library():
    assert in_a_fresh_process(HELP).returncode == 0


CTRL_C = """
import signal, sys
from mne_volterra.cli import main

class Slow:
    def find_spec(self, name, *_):
        if name == "matplotlib":
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                pass  # as some libraries do
            raise ImportError("initialization failed")

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Slow())
sys.exit(main())
"""


def test_ctrl_c_during_the_imports_gives_one_line():
    done = in_a_fresh_process(CTRL_C, "demo")
    assert done.returncode == 130
    assert done.stderr.startswith("mne-volterra: interrupted:")


# Forgetting our modules alone is as good as a new process, and far quicker.
AFRESH = """
import importlib, json, operator, sys

def afresh():
    for name in [name for name in sys.modules if name.startswith("mne_volterra")]:
        del sys.modules[name]
    sys.meta_path[:] = [f for f in sys.meta_path if "mne_volterra" not in repr(f)]
    return importlib.import_module("mne_volterra")
"""
OLD_PATHS = """
imports = json.loads(sys.argv[1])
mv = afresh()
for path in imports:
    operator.attrgetter(path.partition(".")[2])(mv)
afresh()
for path in reversed(imports):
    exec(f"from {path} import {', '.join(imports[path])}")

mv = afresh()
import mne_volterra.stats.bootstrap.result
from mne_volterra.stats.bootstrap import bootstrap
assert mv.stats.bootstrap is mv.bootstrap is bootstrap
"""
READING = """
for reader, file in zip(sys.argv[1::2], sys.argv[2::2]):
    print(type(getattr(afresh(), reader)(file)).__name__)
"""


@pytest.mark.slow
def test_released_paths_and_saved_files_need_no_earlier_import(
    tmp_path, orf_fit, aespa_fit
):
    imports = {}
    for release in ("0.1", "0.2"):
        imports |= json.loads((DATA / f"api-{release}.json").read_text())["imports"]
    del imports["mne_volterra"]
    arguments = [json.dumps(imports)]
    for fit in (orf_fit, aespa_fit):
        fit.save(file := tmp_path / f"{fit.method}.h5")
        arguments += ["read_fit", file]
    code = f"{AFRESH}{OLD_PATHS}sys.argv.pop(1){READING}"
    assert in_a_fresh_process(code, *arguments).stdout.split() == ["ORFFit", "AESPAFit"]


def test_every_public_name_is_listed_and_no_other_is_made_up():
    everything = {}
    exec("from mne_volterra import *", everything)
    assert {"fit_erv", "__version__"} < set(mv.__all__) <= set(everything) & {*dir(mv)}
    for package in (mv, mv.stats, mv.estimators):
        assert not hasattr(package, "fit_ervs") and not hasattr(package, "a.b")
    with pytest.raises(ModuleNotFoundError):
        exec("import mne_volterra.estimators.other")
