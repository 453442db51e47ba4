"""What every make must be taken through. CI runs these on virtual time against the stand-in, and
`make test-home-assistant` on real daemons against a real Home Assistant.

A world has `inverters`, whose homes have a load of 1.2 kW. Each case starts and ends with its
daemons running.
"""

import pytest

from tests.rig.assistant.home import CHARGE_PRICE, DISCHARGE_PRICE, FOLLOW_PRICE

CANNOT_CURTAIL = ("fronius", "foxess", "tesla")
_TAKES_S = 300
"""A sun that changes just as the battery does may have the meter tested first."""


def changes_for(make):
    return {
        "grid": {"curtail_solar": make not in CANNOT_CURTAIL},
        "inputs": {"grid": {"entity": f"sensor.{make}_grid"}},
    }


def gives(world, kw, net_kw=1.2):
    def does_so(inverter):
        low, high = inverter.band()
        return min(max(net_kw, low), high) == pytest.approx(kw, abs=0.2)

    world.until(lambda: all(map(does_so, world.inverters.values())), _TAKES_S)


def is_handed_back(world):
    return all(inverter.is_handed_back for inverter in world.inverters.values())


def force_and_curtail(world):
    """Export is at zero, and the battery charges at full power."""
    world.set(-100, sun_kw=9)
    curtails = [it for it in world.inverters if it not in CANNOT_CURTAIL]
    world.until(
        lambda: all(world.inverters[it].export_limit_kw() == 0 for it in curtails), _TAKES_S
    )
    world.set(CHARGE_PRICE)
    gives(world, -5)
    assert all(world.inverters[it].export_limit_kw() == 0 for it in curtails)


def discharge_gently(world):
    """On most makes that takes a limit."""
    world.set(FOLLOW_PRICE)
    world.override(2)
    gives(world, 2)


def charge_discharge_hold_follow_and_release(world):
    for price, kw in ((CHARGE_PRICE, -5), (DISCHARGE_PRICE, 5)):
        world.set(price)
        gives(world, kw)
    world.override(-1.234)
    gives(world, -1.2)
    world.pause(30)
    gives(world, 0)
    world.set(FOLLOW_PRICE, sun_kw=4)
    gives(world, 0, net_kw=-2.8)
    world.set(FOLLOW_PRICE)
    world.pause(0)
    gives(world, 1.2)
    world.set(25, sun_kw=4)
    gives(world, -2.8, net_kw=-2.8)
    discharge_gently(world)
    world.go_blind(True)
    seconds = world.until(lambda: is_handed_back(world), 120)
    world.go_blind(False)
    world.override(None)
    return seconds


def sigterm(world):
    force_and_curtail(world)
    world.terminate()
    seconds = world.until(lambda: is_handed_back(world), 20)
    world.start()
    return seconds


def sigkill(world):
    force_and_curtail(world)
    world.kill()
    seconds = world.until(lambda: is_handed_back(world), 90)
    world.start()
    return seconds


def a_frozen_daemon(world):
    discharge_gently(world)
    world.freeze()
    seconds = world.until(lambda: is_handed_back(world), 90)
    world.thaw()
    gives(world, 2)
    world.override(None)
    return seconds


def a_restart_of_home_assistant(world):
    force_and_curtail(world)
    world.stop_assistant()
    seconds = world.until(lambda: is_handed_back(world), 0)
    world.start_assistant()
    world.set(DISCHARGE_PRICE)
    gives(world, 5)
    return seconds


CASES = (
    charge_discharge_hold_follow_and_release, sigterm, sigkill, a_frozen_daemon,
    a_restart_of_home_assistant,
)  # fmt: skip
