"""``python -m mne_volterra`` is ``mne-volterra``."""

import sys

from .cli import main

sys.exit(main())
