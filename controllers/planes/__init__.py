"""The data planes as agents see them: the actions of each, and what it can carry."""

from controllers.planes import built_in  # noqa: F401  It registers them.
from controllers.planes.declaration import DataPlane

__all__ = ["DataPlane"]
