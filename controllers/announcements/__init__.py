"""Any-source multicast for protocols whose trees are source-specific.

Each site has an `Announcer`, and one site also has the `Directory`. A source's first packet is
announced to the directory, which tells the sites that have any-source members of that group. Their
queriers then ask the protocol for the channel, as if the hosts had named its source.
"""

__all__: list[str] = []
