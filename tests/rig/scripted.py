"""The whole daemon on virtual time, driven by a script: send this, wait so long, expect that."""

import asyncio
import json
from collections import defaultdict, deque

from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from controller.daemon.connections import connections_for
from controller.daemon.reporting.health_checks import problems
from controller.daemon.reporting.metrics import registry_for
from controller.daemon.supervisor import Daemon
from controller.errors import UserError
from controller.site.jobs.child_main import Projecting, perform
from controller.site.jobs.launch_child import JobFailed
from controller.storage.database import Database
from controller.storage.directory import StateDirectory
from controller.timegrid import day_of, interval_at, interval_on
from tests.rig import messages
from tests.rig.virtual import VirtualBroker, VirtualClock, VirtualLoop


def samples(text):
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


class ScriptedSite:
    def __init__(self, folder, at="2025-06-02T10:00:01", **changes):
        self.loop = VirtualLoop()
        self.clock = VirtualClock(self.loop, messages.moment(at))
        self.settings = messages.settings_for(folder, **changes)
        self.files = StateDirectory(self.settings.site.state_dir)
        self.broker = VirtualBroker(self.hear)
        self.heard = defaultdict(lambda: deque(maxlen=1000))
        self.jobs, self.job_error, self.task = deque(maxlen=100), None, None
        self.project = lambda job: None

    def hear(self, topic, payload):
        self.heard[topic.removeprefix(messages.PREFIX)].append(payload)

    async def run_job(self, job, timeout_s):
        if isinstance(job, Projecting):  # a month of them would take minutes
            return self.project(job)
        self.jobs.append(type(job).__name__)
        if self.job_error:
            raise JobFailed(self.job_error)
        try:
            return perform(job)
        except UserError as error:
            raise JobFailed(error) from None

    def connections(self, settings):
        return connections_for(settings, self.broker.connect)

    def start(self):
        self.daemon = Daemon(self.settings, self.clock, self.connections, self.run_job)
        self.task = self.loop.create_task(self.daemon.run())
        self.wait(0.05)
        return self

    def stop(self):
        task, self.task = self.task, None
        if task:
            task.cancel()
            self.loop.run_until_complete(asyncio.wait([task]))
            assert task.cancelled(), task.result()

    def restart(self):
        self.stop()
        return self.start()

    def close(self):
        self.stop()
        self.loop.close()

    def wait(self, seconds, soc=None):
        """With a SoC, the battery reports it every 20 s."""
        while seconds > 0:
            step = seconds if soc is None else min(seconds, 20)
            self.loop.run_until_complete(asyncio.sleep(step))
            if soc is not None:
                self.broker.publish(messages.PREFIX + "battery", json.dumps({"soc_percent": soc}))
            seconds -= step
        self.loop.run_until_complete(asyncio.sleep(0.01))
        if self.task and self.task.done():
            task, self.task = self.task, None
            task.result()

    def send(self, topic, body, retain=False):
        payload = body if isinstance(body, bytes) else json.dumps(body)
        self.broker.publish(messages.PREFIX + topic, payload, retain)
        self.wait(0)

    def price(self, value, offset_s=0, retain=False):
        self.send(
            "price/real-time", messages.price(self.clock.true_time() + offset_s, value), retain
        )

    def battery(self, soc_percent, **more):
        self.send("battery", {"soc_percent": soc_percent, **more})

    @property
    def midnight(self):
        zone = self.settings.zone
        return interval_on(day_of(interval_at(self.clock.true_time()), zone), zone) * 300

    def ready(self, soc_percent=50):
        """Started, with a plan and a SoC."""
        self.start().send("price/day-ahead", messages.day_ahead(self.midnight))
        self.battery(soc_percent)
        return self

    def last(self, topic):
        return json.loads(self.heard[topic][-1])

    @property
    def setpoint(self):
        body = self.last("setpoint")
        return body["power_kw"], body["reason"]

    @property
    def view(self):
        return self.daemon.view()

    @property
    def problems(self):
        return problems(self.view)

    @property
    def metrics(self):
        return samples(generate_latest(registry_for(self.daemon.view)).decode())

    def decisions(self):
        with Database(self.files.database, read_only=True) as database:
            return list(database.decisions(0, 1e11))
