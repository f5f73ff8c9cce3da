"""Run the code blocks of the README and the manual: ``python -m tests.documentation``.

Each page's ``python`` and ``bash`` blocks run in order, in a scratch folder. ``sh``
blocks set up or test the project itself, and are left to whoever runs this.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path

import matplotlib.pyplot as plt
import mne

ROOT = Path(__file__).parents[1]


def run_page(page):
    blocks = re.findall(
        r"^```(python|bash)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    names = {}
    with (
        tempfile.TemporaryDirectory() as scratch,
        chdir(scratch),
        redirect_stdout(StringIO()),
    ):
        for language, code in blocks:
            if language == "python":
                exec(compile(code, str(page), "exec"), names)
            else:
                subprocess.run(
                    ["bash", "-ec", code],
                    check=True,
                    env=os.environ | {"PATH": path},
                    stdout=subprocess.DEVNULL,
                )
            plt.close("all")
    return len(blocks)


def main():
    plt.switch_backend("Agg")
    mne.set_log_level("WARNING")
    warnings.simplefilter("error", RuntimeWarning)
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    for page in pages or [ROOT / "README.md", *sorted((ROOT / "doc").glob("*.md"))]:
        start = time.monotonic()
        print(f"{page.name}: {run_page(page)} blocks, {time.monotonic() - start:.0f} s")


if __name__ == "__main__":
    main()
