import numpy as np

from controller.site.jobs.launch_child import run_in_child
from tests.rig.prices import planned


async def test_a_torn_cache_is_cleared_and_the_job_is_run_again(monkeypatch, tmp_path, caplog):
    plan = planned("BEN-DA")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    await run_in_child(plan.request, timeout_s=120)
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:5000])
    for _ in range(2):
        assert np.array_equal(await run_in_child(plan.request, timeout_s=120), plan.values)
        assert caplog.text.count("clearing Numba's cache") == 1
