"""The site's load, from the powers of the grid, the solar and the battery.

They are sampled at different moments, so while the battery's power changes their sum is wrong
by up to that change, and fed straight back it would oscillate.
"""

SETTLE_S = 30.0
_MOST_SHARE = 0.3


def site_load_kw(believed_kw: float, sum_kw: float, swing_kw: float, seconds: float) -> float:
    """Takes at once what the battery's recent swing cannot explain, and the rest slowly."""
    doubtful_kw = min(max(sum_kw - believed_kw, -swing_kw), swing_kw)
    return sum_kw - doubtful_kw * (1 - min(seconds / SETTLE_S, _MOST_SHARE))
