"""An overlay of LISP tunnels between the sites' xTRs."""

__all__: list[str] = []
