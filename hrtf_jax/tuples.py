"""These named tuples gain attributes, and still unpack as they did when they were released."""

from typing import Any, Self


class KeepsAttributes:
    """This goes before the tuple among a class's bases."""

    def _replace(self, **fields: Any) -> Self:
        return super()._replace(**fields).having(**vars(self))  # type: ignore[misc]

    def having(self, **attributes: Any) -> Self:
        """Give a copy with these attributes."""
        copy = type(self)(*self)  # type: ignore[misc]
        vars(copy).update(vars(self) | attributes)
        return copy
