"""The files of the status page and of the backtest report."""

from datetime import datetime, tzinfo
from importlib.util import find_spec
from pathlib import Path

from controller.timegrid import INTERVAL_S

FOLDER = Path(__file__).parent


def plotly_script() -> Path:
    """Plotly's JavaScript, found without importing the package."""
    spec = find_spec("plotly")
    assert spec
    assert spec.origin
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def clock_changes(start: int, end: int, zone: tzinfo) -> list[tuple[int, float]]:
    """Each moment from which a new offset holds, so that a page shows the site's own time."""
    changes: list[tuple[int, float]] = []
    for moment in range(start * INTERVAL_S, end * INTERVAL_S, INTERVAL_S):
        offset = datetime.fromtimestamp(moment, zone).utcoffset()
        offset_s = offset.total_seconds() if offset else 0.0
        if not changes or changes[-1][1] != offset_s:
            changes.append((moment, offset_s))
    return changes
