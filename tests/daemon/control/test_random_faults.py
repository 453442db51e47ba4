from contextlib import closing

import pytest

from tests.rig.chaos import FAULTS, Chaos


@pytest.mark.parametrize("seed", [1, 2])
def test_random_faults_never_lead_to_an_unsafe_setpoint_and_trading_resumes(tmp_path, seed):
    with closing(Chaos(tmp_path, seed, days=2).start()) as site:
        site.run(days=2)
    assert all(site.counts[kind] for kind in [*FAULTS, "charge", "discharge", "no_soc", "offline"])
    assert site.counts["calm"] > 2000
