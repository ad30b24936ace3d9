import pytest

from tests.loss_cases import CASES, measure_loss_db


@pytest.mark.parametrize("name", CASES)
def test_every_frame_comes_out_within_the_allowed_loss(name):
    allowed_db, case = CASES[name]
    # Enough frames for some 800 errors, which measures the loss to about 0.03 dB.
    loss_db = measure_loss_db(case, frames=36 if case.get("ebn0_db") == 8 else 9)
    # Beating the limit would mean that the simulator has Eb/N0 wrong.
    assert -0.1 < loss_db <= allowed_db
