"""Machines from public simulators, under the proving ground's own judge."""

import pytest

from benchmarks import ground


@pytest.mark.parametrize(("name", "seed"), [("pendulum", 11), ("arm", 12)])
def test_a_machine_that_we_did_not_write_meets_every_target(name, seed, tmp_path):
    if lack := ground.lack(name):
        pytest.skip(lack)
    kind = ground.script("machines").MACHINES[name]
    assert ground.script("prove").prove(kind, seed, 800, False, tmp_path) == []
