"""The accounts of a flow: any program's packets, each known by a fingerprint of its bytes."""

__all__: list[str] = []
