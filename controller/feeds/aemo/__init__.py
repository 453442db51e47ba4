"""The operator of Australia's National Electricity Market: its archive and its live prices."""
