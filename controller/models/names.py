"""The names of the price models."""

import difflib

from controller.errors import UserError

LEARNED, TREND, DAY_AHEAD, FORESIGHT = "learned", "trend", "BEN-DA", "BEN-PF"
PAPER = [f"{of}-{kind}" for of in ("RT", "DB") for kind in ("Idp", "Dep", "Dep-S", "Dep-W")]
NAMES = [LEARNED, TREND, *PAPER, DAY_AHEAD, FORESIGHT]


def find_model(name: str) -> str:
    """The proper spelling of a name in any letter case."""
    spellings = {known.lower(): known for known in NAMES}
    if name.lower() in spellings:
        return spellings[name.lower()]
    nearest = difflib.get_close_matches(name.lower(), spellings, n=1)
    hint = f"did you mean {spellings[nearest[0]]}? " if nearest else ""
    raise UserError(f"unknown model {name!r}; {hint}the models are {', '.join(NAMES)}")
