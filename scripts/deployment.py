"""`testbed experiment deployment`, from a checkout."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from testbed.bootstrap import use_checkout_venv

use_checkout_venv(__name__)

from testbed.experiments.deployment.command import main
from testbed.sweeps.ending import exit_with

if __name__ == "__main__":
    exit_with(main)
