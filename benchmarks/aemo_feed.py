"""How soon `bess feed aemo` publishes each price, and on how many requests, on the real clock.

One feed for each kind of fault runs against a stand-in site of its own and a real Mosquitto. The
sites serve AEMO's real report, stamped anew, within its real listing. It takes about 20 minutes.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

from benchmarks import limit_holds
from tests.rig.aemo_site import REAL_PRICE, AemoSite, links, restamped, with_intervention
from tests.rig.feeds import REAL_TIME
from tests.rig.market_files import zipped
from tests.rig.mosquitto import Mosquitto, Peer
from tests.rig.process import write_toml
from tests.rig.programs import BESS

INTERVALS = 4
SOUND = ["none", "intervention", "other markup"]
FAILING = ["403", "404", "hang", "half a zip", "wrong report"]


class CountingSite(AemoSite):
    def __init__(self):
        self.requests = Counter()
        super().__init__()

    def body(self, path):
        self.requests[time.time() // 300] += path.startswith(self.folder)  # not the forecasts'
        return super().body(path)


def post(site, data, interval, fault):
    text = restamped((data / "PUBLIC_DISPATCHIS_202512270005.CSV").read_bytes(), interval)
    text = with_intervention(text) if fault == "intervention" else text
    bodies = {
        "half a zip": zipped({"report.CSV": text})[:9000],
        "wrong report": next(data.glob("PUBLIC_FORECAST*.zip")).read_bytes(),
    }
    site.post_report(interval, text, [bodies.get(fault, fault)] if fault in FAILING else [])


def trial(data, folder, fault):
    """The delay of each price, and the requests in each interval."""
    first, seeded = int(time.time() + 60) // 300 + 1, random.Random(fault)
    listing = (data / "DispatchIS_listing_2021.html").read_text()
    with CountingSite() as site, Mosquitto(folder) as broker, Peer(broker.port) as peer:
        site.markup = json.dumps if fault == "other markup" else lambda it: listing + links(it)
        for interval in range(first - 40, first):  # which it fills in with what it can spare
            post(site, data, interval, "none")
        sections = {"market": {"day_ahead": False}, "mqtt": {"port": broker.port}}
        config = write_toml(folder / f"{fault}.toml", sections)
        options, posted_at = ["-c", config, "--location", "NSW1", "--base-url", site.url], {}
        with subprocess.Popen([*BESS, "feed", "aemo", *options], stderr=subprocess.DEVNULL) as feed:
            try:
                for interval in range(first, first + INTERVALS):
                    time.sleep(interval * 300 + seeded.uniform(11, 40) - time.time())
                    post(site, data, interval, fault)
                    posted_at[interval] = time.monotonic()
                time.sleep(30)
            finally:
                feed.terminate()
    heard_at = {}
    for message in reversed([each for each in peer.heard if each.topic == REAL_TIME]):
        body = json.loads(message.payload)
        assert body["price_per_mwh"] == REAL_PRICE
        start = datetime.fromisoformat(body["interval_start"]).timestamp()
        heard_at[start // 300] = message.timestamp
    return [heard_at[each] - at for each, at in posted_at.items()], site.requests


def main():
    data, faults, holds = Path(os.environ["BESS_TEST_DATA"], "nemweb"), SOUND + FAILING, []
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(len(faults)) as pool:
        results = list(pool.map(lambda fault: trial(data, Path(folder), fault), faults))
    for fault, (delays, requests) in zip(faults, results, strict=True):
        limit_s = 3 if fault in SOUND else 5.5  # a report that fails once is asked for again
        print(f"{fault}: {', '.join(f'{s:.2f}' for s in delays)} s; {list(requests.values())}")
        holds.append(limit_holds("  longest delay", max(delays), "s", limit_s))
        holds.append(limit_holds("  most in an interval", max(requests.values()), "requests", 29))
    return not all(holds)


if __name__ == "__main__":
    sys.exit(main())
