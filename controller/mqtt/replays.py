"""Tells an old retained message from a live one whose sender sets the retain flag.

With MQTT 5's retain-as-published, both come with the flag. But a broker or a bridge replays a
topic once as it connects, while a live sender keeps on.
"""

import math

from controller.mqtt.incoming import input_topics
from controller.settings.site import Settings
from controller.timegrid import INTERVAL_S

_MOST_REPLAYS = 2  # the broker's own as the daemon subscribes, and then a bridge's
_BURST_S = 1.0  # Mosquitto's bridge sends its replay twice over, which counts as one


class Replays:
    def __init__(self) -> None:
        self._runs: dict[str, tuple[int, float]] = {}

    def follow(self, settings: Settings) -> None:
        topics = input_topics(settings)
        self._longest_gap_s = dict.fromkeys(topics.values(), settings.control.soc_max_age_s)
        if "real_time_price" in topics:
            self._longest_gap_s[topics["real_time_price"]] = 1.5 * INTERVAL_S
        for name, topic in topics.items():
            if name.endswith("override") or settings.mqtt.protocol != "5":
                self._longest_gap_s.pop(topic, None)

    def may_be_old(self, topic: str, retained: bool, steady: float) -> bool:
        if not retained or topic not in self._longest_gap_s:
            return retained
        length, last = self._runs.get(topic, (0, -math.inf))
        if steady - last >= _BURST_S:
            length = length + 1 if steady - last <= self._longest_gap_s[topic] else 1
            self._runs[topic] = length, steady
        return length <= _MOST_REPLAYS
