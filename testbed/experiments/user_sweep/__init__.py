"""`testbed sweep`: the runs that a user's file asks for, and their summary."""

__all__: list[str] = []
