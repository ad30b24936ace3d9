"""A short run of tests/damage.py. The seeds are fixed, and between them do every kind of harm."""

import pytest

from tests import damage

CASES = [(downlink, "frames", seed) for downlink in (*damage.IMAGERS, "dsb") for seed in range(6)]
CASES += [(downlink, "iq", 2) for downlink in (*damage.IMAGERS, "dsb")]


@pytest.mark.parametrize(("downlink", "form", "seed"), CASES)
def test_every_unflagged_line_was_sent_and_the_undamaged_ones_survive(downlink, form, seed):
    assert damage.faults(downlink, form, seed) == []


def test_the_cases_do_every_kind_of_harm():
    done = "; ".join(damage.damaged(*case)[2] for case in CASES if case[1] == "frames")
    assert {each.partition(" at ")[0] for each in done.split("; ")} == set(damage.KINDS)
