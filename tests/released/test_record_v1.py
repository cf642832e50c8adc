"""The environments of version 1 give what they gave in release 0.2.0."""

import json
from pathlib import Path

import pytest

from tests.released.recording_v1 import PARTS, TASKS

RECORD = json.loads(Path(__file__).with_name("record_v1.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("entry", RECORD)
def test_version_1_keeps_its_numbers(entry, request):
    part, name = entry.split(": ")
    if name.endswith(TASKS):
        request.getfixturevalue("real_data")
    assert PARTS[part][0](name) == pytest.approx(RECORD[entry], rel=1e-6, abs=1e-6)
