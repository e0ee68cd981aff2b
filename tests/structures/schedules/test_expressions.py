import pytest

from vcbls.structures.reading.forms import Opaque
from vcbls.structures.schedules.recognition.expressions import Extreme, Linear, add


def test_a_sum_of_maxima_is_given_up_before_it_grows_exponentially():
    total, sizes = 0, []
    with pytest.raises(Opaque):
        for task in range(30):
            total = add(total, Extreme([Linear({task: 1}, 0), Linear({task: -1}, 0)]))
            sizes.append(len(total.parts))
    assert sizes[:3] == [2, 4, 8] and max(sizes) < 100
