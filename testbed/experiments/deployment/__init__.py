"""What a network saves as more of its ASes turn multicast on, and which of them should."""

__all__: list[str] = []
