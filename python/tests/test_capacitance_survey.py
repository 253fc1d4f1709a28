"""A seeded part of the survey that scripts/test-long runs whole."""

import runpy
from pathlib import Path

import pytest

SURVEY = Path(__file__).parents[2] / "scripts" / "capacitance_survey.py"


@pytest.mark.parametrize("seed", range(1, 18, 2))  # One of each kind, from the judged half.
def test_errors_are_within_their_estimates(seed):
    trials = list(runpy.run_path(str(SURVEY))["trials"](seed))
    assert len(trials) == 3
    assert not [trial for trial in trials if trial.fails]
