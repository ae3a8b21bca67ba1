"""Replays of the control plane alone, which are many times quicker than the whole simulator's.

The agents' own code decides everything, and each message takes the time that it takes in the
simulator. Nothing can fail, no packet of the stream is sent, and Lcast's messages are not encoded.
"""

__all__: list[str] = []
