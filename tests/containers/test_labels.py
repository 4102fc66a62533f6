"""A label is still found when a file gives it back with another dtype."""

import numpy as np
import pytest

from pymc_cubethin.containers._labels import label_texts


@pytest.mark.parametrize("text", ["a", "it's", "Zürich", "1.0", "2020-01-01", "nan", "back\\slash"])
def test_bytes_match_their_text(text):
    assert label_texts([text.encode()]) == label_texts([text])


def test_numbers_and_dates_match_across_dtypes():
    assert label_texts([1, np.datetime64("2020-01-01")]) == label_texts(
        [1.0, np.datetime64("2020-01-01", "ns")]
    )
