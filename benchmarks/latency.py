"""From a price to its setpoint through Mosquitto, beside a bare aiomqtt echo client."""

import asyncio
import json
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import aiomqtt
import psutil

from benchmarks import limit_holds, ratio_holds
from tests.rig import messages
from tests.rig.mosquitto import Mosquitto, Peer
from tests.rig.prices import write_file
from tests.rig.process import DaemonProcess, feed, next_setpoint
from tests.rig.programs import ROOT, wait_for

PRICES, SETPOINTS = messages.PREFIX + "price/real-time", messages.PREFIX + "setpoint"
SAMPLES, PAUSE_S, IDLE_S = 400, 0.02, 120


def client_for(port):
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    return aiomqtt.Client("127.0.0.1", port, socket_options=options)


async def echo(port):
    async with client_for(port) as client:
        await client.subscribe("echo/in", qos=1)
        print("ready", flush=True)
        async for message in client.messages:
            await client.publish("echo/out", message.payload, qos=1)


async def round_trips(port, daemon, while_planning):
    """Median ms for the daemon and the echo, which take turns. Each price is a correction."""
    process, pairs, price = psutil.Process(daemon.process.pid), [], 500.0
    async with client_for(port) as client:
        await client.subscribe([(SETPOINTS, 1), ("echo/out", 1)])

        async def send(topic, body):
            await client.publish(topic, json.dumps(body), qos=1)

        async def trip_ms(topic, body):
            await asyncio.sleep(PAUSE_S)
            began = time.perf_counter()
            await send(topic, body)
            async for message in client.messages:
                if json.loads(message.payload)["price_per_mwh"] == body["price_per_mwh"]:
                    return 1000 * (time.perf_counter() - began)
            raise ConnectionError

        while len(pairs) < SAMPLES:
            price += 1
            await send(messages.PREFIX + "battery", {"soc_percent": 50})
            if while_planning and not process.children():
                start = time.time() // 3600 * 3600 - 86_400
                ahead = messages.day_ahead(
                    start, 72, lambda hour, p=price: 30 + hour % 24 + p / 1e3
                )
                await send(messages.PREFIX + "price/day-ahead", ahead)
                await asyncio.sleep(0.1)
            if time.time() % 300 < 299:
                body = messages.price(time.time(), price)
                pair = await trip_ms(PRICES, body), await trip_ms("echo/in", body)
                if bool(process.children()) == while_planning:
                    pairs.append(pair)
    return [median(times) for times in zip(*pairs, strict=True)]


def idle_percent(process, peer):
    """With a SoC every 5 s, as a gateway sends it."""
    before = sum(process.cpu_times()[:2])
    for _ in range(IDLE_S // 5):
        peer.send(messages.PREFIX + "battery", {"soc_percent": 50})
        time.sleep(5)
    return 100 * (sum(process.cpu_times()[:2]) - before) / IDLE_S


def after_junk_s(peer):
    """From the broker's taking the last of 10,000 junk messages to the next price's setpoint."""
    for number in range(9_999):
        peer.client.publish(PRICES, f"junk {number}", qos=1)
    peer.send(PRICES, "junk")
    began = time.perf_counter()
    feed(peer, -50)
    next_setpoint(peer, "charge")
    return time.perf_counter() - began


def peak_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        options = "allow_anonymous true\nmax_queued_messages 50000"
        port = stack.enter_context(Mosquitto(folder, options)).port
        command = [sys.executable, "-m", __spec__.name, str(port)]
        echoer = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE)
        stack.callback(echoer.kill)
        echoer.stdout.readline()
        daemon = DaemonProcess(folder, port, control={}, model={"name": "learned"})
        stack.callback(daemon.kill)
        daemon.command("train", write_file(folder / "prices.csv"))
        with Peer(port, SETPOINTS) as peer:
            process = psutil.Process(daemon.trading(peer).process.pid)
        quiet, busy = (asyncio.run(round_trips(port, daemon, flag)) for flag in (False, True))
        wait_for(lambda: not process.children())
        peer = stack.enter_context(Peer(port, SETPOINTS))
        results = [
            ratio_holds("median, daemon / echo", *quiet, "ms", 2),
            ratio_holds("the same while a plan is made", *busy, "ms", 2),
            limit_holds("idle", idle_percent(process, peer), "% of a core", 1),
            limit_holds("a price after 10,000 junk messages", after_junk_s(peer), "s", 2),
            limit_holds("peak memory through all this", peak_mb(process), "MB", 120),
        ]
    return not all(results)


if __name__ == "__main__":
    sys.exit(asyncio.run(echo(int(sys.argv[1]))) if sys.argv[1:] else main())
