"""`python -m controllers.openflow.manager APP...` is `ryu-manager`, and takes its options.

Ryu's own command fails with a recent eventlet, and listens on every address. This one listens on
loopback, unless `--ofp-listen-host` or `--wsapi-host` says otherwise.
"""

import os
import sys
from importlib import import_module

if __name__ == "__main__":
    os.environ["TESTBED_FRAMEWORK"] = "ryu"
    import_module("controllers.openflow.framework")
    loopback = "--ofp-listen-host=127.0.0.1", "--wsapi-host=127.0.0.1"
    import_module("ryu.cmd.manager").main([*loopback, *sys.argv[1:]])
