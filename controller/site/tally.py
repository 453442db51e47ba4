"""What is counted for the metrics. It lasts as long as the process, through every reload."""

from collections import Counter

from prometheus_client import Histogram

from controller.site.facts import Cause


class Tally:
    def __init__(self) -> None:
        self.heard_at: dict[str, float] = {}
        """When each input last brought something usable, on the steady clock."""
        self.rejected = Counter[tuple[str, Cause]]()
        self.decided = Counter[str]()
        self.decision_s = Histogram(
            "bess_decision_duration_seconds",
            "Time to make a decision and hand it to the broker's client.",
            buckets=[5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 0.01, 0.1, 1],
            registry=None,
        )
        self.job_s = Histogram(
            "bess_job_duration_seconds",
            "Time that a job took in its child process, start-up included.",
            ["task"],
            buckets=[0.5, 1, 2.5, 5, 10, 30, 60, 300],
            registry=None,
        )
        for task in ("plan", "train", "outlook"):
            self.job_s.labels(task)
        self.price_delay_s = Histogram(
            "bess_price_delay_seconds",
            "When each interval's first price came, from the interval's start. Negative is early.",
            buckets=[-300, -60, -10, 0, 2, 10, 30, 60, 120, 300, 600],
            registry=None,
        )
