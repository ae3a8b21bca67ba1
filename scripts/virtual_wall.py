"""`testbed experiment virtual-wall`, from a checkout."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from testbed.bootstrap import use_checkout_venv

use_checkout_venv(__name__)

from testbed.compat import moved_names
from testbed.experiments.gcmr.virtual_wall_command import main
from testbed.sweeps.ending import exit_with

__getattr__ = moved_names("scripts.virtual_wall")

if __name__ == "__main__":
    exit_with(main)
