"""Following the advice in a message as a user would, by pasting it after the command."""

import re
import shlex

_OPTION = re.compile(r"--([a-z-]+)(?: ('[^']*'|(?!to )[^\s;)]+))?")


def advised(message):
    """Return each option in a message as keyword arguments, in the message's order."""
    return [
        {name.replace("-", "_"): shlex.split(value.rstrip(","))[0] if value else True}
        for name, value in _OPTION.findall(str(message))
    ]
