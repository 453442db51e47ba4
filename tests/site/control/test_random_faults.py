from contextlib import closing

import pytest

from tests.rig.chaos import FAULTS, REAL, Chaos
from tests.rig.plant_site import SYNTHETIC_HOME


@pytest.mark.parametrize("plant", [(), (REAL, SYNTHETIC_HOME, 60)], ids=["ideal", "a home"])
def test_random_faults_never_lead_to_an_unsafe_setpoint_and_trading_resumes(tmp_path, plant):
    with closing(Chaos(tmp_path, 1, 2, *plant).start()) as site:
        site.lies_a_day = 4 if plant else 0
        site.run(hours=36)
    assert all(site.counts[kind] for kind in [*FAULTS, "charge", "discharge", "no_soc", "offline"])
    assert not plant or (site.counts["lie"] and site.counts["meter_test"])
    assert site.counts["calm"] > 2000
