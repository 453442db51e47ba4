"""Kills a real daemon 100 times at random moments, and looks for holes in its record."""

import sys
import tempfile
from pathlib import Path

from tests.rig.kills import kill_repeatedly
from tests.rig.mosquitto import Mosquitto, Peer


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with Mosquitto(folder) as broker, Peer(broker.port) as peer:
            published, missing, _ = kill_repeatedly(folder, broker, peer, kills=100)
    print(f"100 kills: the record lacks {len(missing)} of {len(published)} published decisions")
    return bool(missing)


if __name__ == "__main__":
    sys.exit(main())
