"""False alarms and power, on the first data sets of the study that the manual reports."""

from collections import Counter

import pytest
from scipy import stats

from tests.checks.study import FAULTY, NAMES, SOUND, alarms

pytestmark = pytest.mark.slow


@pytest.mark.study
def test_each_check_raises_at_most_7_percent_of_false_alarms():
    failed, tested = Counter(), Counter()
    for scenario in SOUND:
        false, trials = alarms(scenario, 70)
        for name in NAMES:  # One scenario has too few data sets to hold 7%, but shows a gross excess.
            assert false[name] <= stats.binom.ppf(0.99, trials[name], 0.07) or not trials[name], (
                scenario.title
            )
        failed, tested = failed + false, tested + trials
    assert all(tested[name] >= 400 and failed[name] <= 0.07 * tested[name] for name in NAMES), failed


@pytest.mark.parametrize("scenario", FAULTY, ids=lambda scenario: scenario.title)
def test_each_check_catches_a_clear_fault_80_percent_of_the_time(scenario):
    failed, _ = alarms(scenario, 25)
    assert failed[scenario.fault] >= 20
    assert all(failed[name] <= 5 for name in scenario.quiet)
