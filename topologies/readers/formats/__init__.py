"""A reader for each named format. `topologies.readers.read_file` chooses among them."""

__all__: list[str] = []
