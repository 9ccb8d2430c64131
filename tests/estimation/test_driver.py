"""The choice among starts, and the loop for a variance that follows the mean."""

import numpy as np
import pytest
from pytest import approx

from growthmodels.errors import InputError
from growthmodels.estimation.driver import Rank, multistart
from growthmodels.estimation.variance_power import fixed_point


def itself(rank):
    return rank


def test_a_maximum_beats_a_higher_search_that_found_none():
    searches = [Rank(False, 9.0), None, Rank(True, 1.0), Rank(True, 2.0), Rank(False, 20.0)]
    assert multistart(searches, itself) is searches[3]


def test_the_earlier_search_wins_a_tie():
    first, tied, higher = (Rank(True, llf, tie=0.1) for llf in (1.0, 1.05, 1.2))
    assert multistart([first, tied], itself) is first
    assert multistart([tied], itself, best=first) is first
    assert multistart([first, tied, higher], itself) is higher


def test_no_search_is_run_once_the_best_is_enough():
    searches = iter([Rank(False, 0.0), Rank(True, 1.0), Rank(True, 2.0)])
    assert multistart(searches, itself, lambda best: best.is_maximum).llf == 1
    assert next(searches).llf == 2


def test_no_usable_start_is_an_error_with_the_remedy():
    with pytest.raises(InputError, match=r"any starting point\. Try this\."):
        multistart([None, None], itself, remedy=". Try this")


@pytest.mark.parametrize("full_steps", [None, 10])
def test_damping_settles_an_iteration_that_would_oscillate(full_steps):
    # x = 5 - 1.5 x is solved by 2, from which full steps move ever further.
    x, is_settled = fixed_point(lambda x: 5 - 1.5 * x, np.zeros(1), 1e-10, full_steps=full_steps)
    assert is_settled and x == approx([2])


def test_an_iteration_with_no_fixed_point_says_so():
    assert not fixed_point(lambda x: x + 1, np.zeros(1), 1e-10)[1]
