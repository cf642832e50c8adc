"""The environments of version 1 give what they gave in release 0.2.0."""

import json
from pathlib import Path

import pytest

from tests.released.recording_v1 import PARTS, TASKS

RECORD = json.loads(Path(__file__).with_name("record_v1.json").read_text(encoding="utf-8"))
CORRECTED = [f"Feeder on {site}" for site in ("microgrid with a market", "household with a car")]
CORRECTED += [f"Intraday on {site}" for site in ("heat-pump", "microgrid-co2", "car-v1")]
"""Their recorded gradients are wrong. `test_differentiable` holds the right ones to finite differences."""


@pytest.mark.parametrize("entry", RECORD)
def test_version_1_keeps_its_numbers(entry, request):
    part, name = entry.split(": ")
    if name.endswith(TASKS):
        request.getfixturevalue("real_data")
    now, then = PARTS[part][0](name), RECORD[entry]
    if part == "gradients" and name in CORRECTED:
        now, then = ({key: own[key] for key in ("rewards", "observations")} for own in (now, then))
    assert now == pytest.approx(then, rel=1e-6, abs=1e-6)
