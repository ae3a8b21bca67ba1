"""Protected native multicast: a router takes a channel from several neighbours, and merges them."""

__all__: list[str] = []
