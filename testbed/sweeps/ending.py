"""The exit status and the last words of a command that makes many runs."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable
from typing import NoReturn

from testbed.errors import BadInput, RunFailed


def exit_with(main: Callable[[], int | None]) -> NoReturn:
    """Run a script with the testbed's exit statuses and one-line errors."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main())
    except (BadInput, RunFailed) as error:
        print(f"\nerror: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, BadInput) else 1)
    except OSError as error:
        sys.exit(f"\nerror: {error}; what had finished is kept")
    except KeyboardInterrupt:
        sys.exit("\ninterrupted; what had finished is kept")
