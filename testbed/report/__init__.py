"""What people read of a run: `report.html`, a comparison of several, figures and CSV."""

__all__: list[str] = []
