"""Choosing the prompt that suits a run's engine."""

from __future__ import annotations

from testbed.api.testbed import Testbed
from testbed.prompt.base import Prompt


def prompt_for(testbed: Testbed) -> Prompt:
    if testbed.experiment.is_simulated:
        return Prompt(testbed)
    from testbed.prompt.mininet import MininetPrompt

    return MininetPrompt(testbed)
