"""The size of the largest proof."""

import pytest

from pwlcert import InputError, limits


def test_a_loop_past_the_largest_inequality_is_refused_with_its_size_and_a_cure():
    limits.enforce_provable(limits.LMI_SIZE)
    with pytest.raises(InputError, match=r"of 129 rows, and the limit is 128; reduce the order"):
        limits.enforce_provable(129)
