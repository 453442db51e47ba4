"""Blends a forecast of prices into the baseline that the chain moves about.

The baseline is the usual one, the day-ahead price or the daily profile, plus a share of the
forecast's softened distance from it, less its bias. The bias and that share, the trust, are
learned for each lead.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.history import LEADS, Heard, History, Numbers, Prices, Series
from controller.models.features import squashed
from controller.models.outlook import Outlook, is_placeholder
from controller.timegrid import PER_DAY, PER_HOUR

_TRUST_DAYS = 14
REMEMBERED = (_TRUST_DAYS + 1) * PER_DAY
"""How much of the record a blend looks back on."""
LATE = 2 * PER_HOUR
STALE = 8 * PER_HOUR
"""Between these two ages the latest forecast fades to nothing."""
REFRESH = PER_HOUR
"""With no new issue, the blend is made again after so many intervals."""

_FIRST_TRUST, _FIRST_EVIDENCE = 0.7, 15.0
_FIRST_UNBIASED = 6 * PER_HOUR
"""It starts as if it had been right on average for this long."""
_LEAST_TRUST = 0.15
"""Noise earns this much by chance."""
_RECENCY = 0.5 ** (np.arange(_TRUST_DAYS * PER_DAY)[::-1] / (7 * PER_DAY))
_MOST_EVIDENCE = 2.0
_ABSURD = 10.0
_MATTERS = 0.02
"""These three are in days' mean prices."""
_HALF_HOUR = np.ones(7) / 7
_SOONER = 0.5 ** (np.arange(PER_DAY) / (3 * PER_HOUR))


@dataclass(frozen=True)
class Blend:
    at: int
    """The interval as of which it was made."""
    shift: Prices
    """What it adds to each interval of an outlook."""
    trust: float
    """In the next hours' forecast, with any fading."""

    def onto(self, outlook: Outlook) -> Outlook:
        return _shifted(outlook, self.shift)


def made_at(issue: int, now: int) -> int:
    """When the blend that holds at `now` was made, if the latest issue came in that interval."""
    return now - (now - issue) % REFRESH


def blend_for(history: History, outlook: Outlook, now: int) -> Blend | None:
    """None where there is no forecast worth using. The outlook has the day before `now` too."""
    if (issue := history.heard.latest(now)) is None:
        return None
    at, usual = made_at(issue, now), outlook.smoothed
    scale = max(outlook.day_mean.item(now - outlook.start), 1e-6)
    fade = min((STALE - (at - issue)) / (STALE - LATE), 1.0)
    if fade <= 0 or is_absurd(history.heard, at, scale):
        return None
    heard, start = history.heard.window(outlook.start, outlook.end), at - len(_RECENCY)
    # One day's profile stands in for those before it, which are much alike.
    today = now - outlook.start - outlook.slot.item(now - outlook.start)
    past = np.resize(
        np.roll(usual[today : today + PER_DAY], outlook.start + today - start), at - start
    )
    published = history.day_ahead.window(start, at)
    trust, bias = _trust(history, start, np.where(np.isnan(published), past, published), scale)
    if not (trust := fade * trust).any():
        return None
    leads = np.arange(outlook.start, outlook.end) - heard.issued
    weights, biases = (np.interp(leads, LEADS, it) for it in (trust, bias))
    shift = _shift(weights, biases, heard.prices[0], usual, scale)
    return Blend(at, shift, float(trust[:2].mean()))


def caveat(heard: Heard, blend: Blend | None, now: int) -> str | None:
    """Why a forecast that has been heard counts for less than it might."""
    if (issue := heard.latest(now)) is None:
        return None
    if (age := now - issue) > LATE:
        outcome = "it is fading" if blend else "the plan does without"
        return f"the last price forecast is {age // PER_HOUR} hours old, so {outcome}"
    if blend is None:
        return "the price forecast is left out, since it is absurd or has lately told nothing"
    hours = np.count_nonzero(~np.isnan(heard.window(now, now + PER_DAY).issued)) // PER_HOUR
    if hours < 12:
        return f"the price forecast covers {hours} of the next 24 hours; the rest are as usual"
    if blend.trust < _FIRST_TRUST / 2:
        return f"the price forecast counts for {100 * blend.trust:.0f} %, since it has been far out"
    return None


def matters(new: Blend, outlook: Outlook, old: Blend, old_start: int) -> bool:
    """Whether it is half an hour newer, or moves the baseline. Sooner hours count for more."""
    if not 0 <= new.at - old.at < PER_HOUR // 2:
        return True
    now, before = new.at - outlook.start, new.at - old_start
    moved = np.abs(new.shift[now : now + PER_DAY] - old.shift[before : before + PER_DAY])
    return bool(moved @ _SOONER > _MATTERS * outlook.day_mean[now] * _SOONER.sum())


def as_heard(history: History, outlook: Outlook) -> Outlook:
    """Past days, on the last forecast of each interval. A chain is fitted on these."""
    usual, scale = outlook.smoothed, np.maximum(outlook.day_mean, 1e-6)
    trust, bias = _trust(history, outlook.start, usual, scale, np.ones(len(usual)))
    forecast = history.heard.window(outlook.start, outlook.end).prices[0]
    return _shifted(outlook, _shift(trust[0], bias[0], forecast, usual, scale))


def in_place_of_a_profile(heard: Heard, now: int) -> Series:
    """For a site's first day, when it has no prices of its own to plan on."""
    forecast = heard.window(now - PER_DAY, now + 2 * PER_DAY).prices[0]
    if np.isnan(forecast).all():
        return Series(now, np.empty(0))
    usual, scale = np.nanmedian(forecast), max(np.nanmedian(np.abs(forecast)), 1e-6)
    return Series(now - PER_DAY, usual + scale * _softened(forecast, usual, scale))


def is_absurd(heard: Heard, now: int, scale: float) -> bool:
    """Most of the next day is far from any usual price, or all of it is zero."""
    ahead = heard.window(now, now + PER_DAY).prices[0]
    ahead = ahead[~np.isnan(ahead)]
    are_far = np.abs(ahead) > _ABSURD * scale
    return len(ahead) > 6 * PER_HOUR and (are_far.mean() > 0.5 or is_placeholder(ahead))


def _softened(prices: Prices, usual: Prices | float, scale: Prices | float) -> Numbers:
    """The distance from the usual price, in scales. Most forecast spikes fail to come."""
    return squashed((prices - usual) / scale)


def _trust(
    history: History,
    start: int,
    usual: Prices,
    scale: Prices | float,
    weights: Numbers = _RECENCY,
) -> tuple[Numbers, Numbers]:
    """For each lead, the slope of the distance that came true on the one that was told, by
    least squares; and the bias, which is the gap between their means."""
    end = start + len(usual)
    told = _softened(history.heard.window(start, end).prices, usual, scale)
    came = _softened(history.real_time.window(start, end), usual, scale)
    told, came = (it.clip(-_MOST_EVIDENCE, _MOST_EVIDENCE) for it in (told, came))
    known = ~np.isnan(told + came)
    both = np.where(known, np.broadcast_arrays(told, came), 0)
    means = both @ weights / (known @ weights + _FIRST_UNBIASED)
    told, came = known * (both - means[..., None])
    agreed = (told * came) @ weights + _FIRST_EVIDENCE * _FIRST_TRUST
    # What is wrong about the next hour is no better further ahead, where the proof comes later.
    trust = np.minimum.accumulate(agreed / (told**2 @ weights + _FIRST_EVIDENCE))
    return np.where(trust < _LEAST_TRUST, 0, np.minimum(trust, 1)), means[0] - means[1]


def _shift(
    trust: Numbers, bias: Numbers, forecast: Prices, usual: Prices, scale: Prices | float
) -> Prices:
    """Without a forecast's half-hourly steps, which real-time prices do not have."""
    shift = trust * scale * (_softened(forecast, usual, scale) - bias)
    return np.convolve(np.where(np.isnan(shift), 0, shift), _HALF_HOUR, "same")


def _shifted(outlook: Outlook, shift: Prices) -> Outlook:
    return replace(outlook, day_ahead=outlook.day_ahead + shift, smoothed=outlook.smoothed + shift)
