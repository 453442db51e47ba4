"""Whether the readings may be fed back on: doubt leads to a test, and a lie to an appeal."""

import math

from controller.battery import Battery
from controller.grid import Connection
from controller.policy.estimates.meter_doubt import Doubt
from controller.policy.estimates.meter_pulse import Pulse
from controller.policy.estimates.meter_test import STEP, MeterTest
from controller.policy.estimates.site_load import Look

_APPEAL_S, _APPEAL_ANYWAY_S = 300.0, 1200.0
_SETTLE_S = 90.0
_UNTESTABLE_S = 600.0


class MeterTrust:
    def __init__(self, battery: Battery, connection: Connection, least_kw: float) -> None:
        self._battery, self._connection = battery, connection
        self._step_kw = max(STEP * battery.rating_kw, 1.2 * least_kw)
        self.doubt = Doubt(battery.rating_kw)
        self.lie: str | None = None
        self._test: MeterTest | None = None
        self._ended_at = self._not_before = -math.inf
        self._at_rest: Look | None = None
        """The readings once the inverter had taken over."""
        self._is_frozen = self._tests_the_grid = False

    @property
    def test_kw(self) -> float | None:
        return self._test.power_kw if self._test else None

    @property
    def doubts_the_grid(self) -> bool:
        return self._tests_the_grid and bool(self._test or self.lie)

    def excuse(self, now: float) -> None:
        """The readings have good cause not to answer just now."""
        self.doubt.clear()
        if self._test:
            self._test, self._not_before = None, now + _UNTESTABLE_S

    def interrupt(self, now: float) -> None:
        """Something else has the battery. What called for the test will call again."""
        self._test, self._not_before = None, now + _SETTLE_S

    def watch(
        self,
        seen: Look,
        believed: Look,
        moved_kw: float,
        pulse: Pulse,
        is_odd: bool,
        soc_percent: float | None,
    ) -> None:
        """With no SoC, the battery is not free to be tested."""
        if self._test:
            self._test.watch(seen)
            if not self._test.is_over:
                return
            if self._test.has_passed and not self.lie:
                pulse.accept()
            self._conclude(self._test, seen)
        if self.lie:
            is_due = self._may_have_mended(seen)
        else:
            is_at_stake = self._is_at_stake(believed)
            self.doubt.watch(seen, believed, moved_kw, is_at_stake)
            is_due = self.doubt.calls_for_a_test(seen, pulse, is_at_stake, is_odd)
        if is_due and soc_percent is not None and seen.at >= self._not_before:
            # Charging is the safer way: it sells nothing, and takes no reading below zero.
            has_room = soc_percent < min(self._battery.soc_max_percent - 3, 90)
            step_kw = -self._step_kw if has_room else self._step_kw
            self._tests_the_grid = seen.grid_kw is not None
            self._test = MeterTest(step_kw, seen, is_appeal=self.lie is not None)

    def _conclude(self, test: MeterTest, seen: Look) -> None:
        self._test, self._ended_at, self._at_rest = None, seen.at, None
        self.doubt.allay(seen.at)
        if test.lie:
            self.lie, self._is_frozen = test.lie, test.stood_still
        elif test.has_passed:
            self.lie = None
        elif not self.lie:
            self._not_before = seen.at + _UNTESTABLE_S

    def _may_have_mended(self, seen: Look) -> bool:
        """A mend shows as a change, unless the inverter holds the grid at zero."""
        waited_s = seen.at - self._ended_at
        if not self._at_rest or (waited_s < _SETTLE_S and not self._is_frozen):
            self._at_rest = seen
        then = self._at_rest
        if self._is_frozen and seen.grid_kw != then.grid_kw:
            self._is_frozen = False
            return True
        now_kw, then_kw = (it.load_kw if it.grid_kw is None else it.grid_kw for it in (seen, then))
        has_changed = abs(now_kw - then_kw) > self._step_kw / 4
        return waited_s >= (_APPEAL_S if has_changed else _APPEAL_ANYWAY_S)

    def _is_at_stake(self, look: Look) -> bool:
        grid = self._connection
        if look.power_kw > 0:
            return look.power_kw + (look.solar_kw or look.power_kw) > grid.export_limit_kw
        return max(look.load_kw, -look.power_kw) - look.power_kw > grid.import_limit_kw
