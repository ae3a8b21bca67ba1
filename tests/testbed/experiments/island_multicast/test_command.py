from __future__ import annotations

import pytest

from testbed.experiments.island_multicast.command import main


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--changes host-links+fast", "'fast' is not one of"),
        ("--changes host-links", "add --variants domains"),
        ("--protocols almi --shares 1", "are for im"),
        ("--seconds 0", "at least 1"),
    ],
)
def test_options_that_cannot_take_effect_are_refused(words, complaint, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--engine", "simulate", "--out", str(tmp_path), *words.split()])
    assert complaint in capsys.readouterr().err
