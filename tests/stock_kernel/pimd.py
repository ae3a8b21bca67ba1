"""Asking FRR's pimd on as2 what it knows, as a user would."""

import json

PIMD = 2


def show(t, what):
    return json.loads(t.net[f"as{PIMD}"].cmd(f"vtysh -d pimd -c 'show {what} json' | cat"))
