import numpy as np

from bayes_maint.model.layout import Draws, Layout
from bayes_maint.model.parameters import REAL, Declaration, Parameter


def test_each_parameter_has_its_place_whatever_the_number_of_draws():
    dims = [{}, {"site": "abc"}, {"crew": "xy", "shift": "dn"}, {}]
    layout = Layout(Parameter(str(i), Declaration(REAL, None), None, x) for i, x in enumerate(dims))
    for count in (1, 2, 3, 9):
        flat = np.arange(9.0 * count).reshape(count, 9)
        parts = layout.split(flat)
        assert [x[0].tolist() for x in parts.values()] == [0, [1, 2, 3], [[4, 5], [6, 7]], 8]
        np.testing.assert_array_equal(layout.join(parts, count), flat)


def test_draws_have_a_count_even_with_nothing_free():
    draws = Draws(1, {}, {"shape": 2.0}).thinned(5)
    assert (draws.count, draws.at(np.arange(5))) == (5, {"shape": 2.0})
