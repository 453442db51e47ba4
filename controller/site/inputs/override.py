"""The operator's override, through restarts and jumps of the clock."""

from controller.policy.override import Override
from controller.site.books.notes import Notes
from controller.site.clock import Clock


class StandingOverride:
    def __init__(self, clock: Clock, notes: Notes) -> None:
        self._clock, self._notes = clock, notes
        self._override: Override | None = None
        match notes.kept("override"):
            case [kw, float(until) | int(until), float(at) | int(at), *reserve] if len(reserve) < 3:
                if all(isinstance(it, float | int | None) for it in (kw, *reserve)):
                    self._resume(Override(kw, until, *reserve), at)

    @property
    def current(self) -> Override | None:
        return self._override

    def set(self, override: Override | None) -> None:
        """One that is over cancels."""
        now = self._clock.now()
        override = override if override and override.until > now else None
        if override != self._override:
            self._override = override
            self._notes.keep("override", override and [*override[:2], now, *override[2:]])

    def expire(self) -> None:
        self.set(self._override)

    def follow_jump(self, jump_s: float) -> None:
        """In doubt, a stop lasts too long, and an override that moves power ends too soon.
        The other kinds keep to the clock."""
        override = self._override
        if override and override.power_kw is not None and (jump_s < 0 or override.power_kw == 0):
            self.set(override._replace(until=override.until + jump_s))

    def _resume(self, override: Override, set_at: float) -> None:
        """A clock that is behind cannot say how much is left, so only a stop goes on, in full."""
        now = self._clock.now()
        if (set_at <= now or override.power_kw is None) and now < override.until:
            self._override = override
        elif now < set_at and override.power_kw == 0:
            self.set(override._replace(until=now + override.until - set_at))
        else:
            self._notes.keep("override", None)
