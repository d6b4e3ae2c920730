import struct

import numpy as np
import pandas as pd
import pytest

from tests.tables.files import stata

pytestmark = pytest.mark.filterwarnings("error")


def labelled(codes, labels):
    return stata(pd.DataFrame({"x": codes}), value_labels={"x": labels})


@pytest.mark.parametrize("byteorder", ["<", ">"])
@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_values_come_back_as_stata_shows_them(read, version, byteorder):
    frame = pd.DataFrame(
        {
            "id": [2.0**53 - 1, np.nan],
            "share": np.float32([0.1, 2]),
            "town": ["Zürich", ""],
            "day": pd.to_datetime(["2026-03-01", None]),
            "at": pd.to_datetime(["2026-03-01 09:30", "2026-03-02 00:00"]),
        }
    )
    table = read(stata(frame, version=version, byteorder=byteorder, convert_dates={"day": "td", "at": "tc"}))
    assert table.as_typed().to_numpy().tolist() == [
        [str(2**53 - 1), "0.1", "Zürich", "2026-03-01", "2026-03-01 09:30:00"],
        ["", "2", "", "", "2026-03-02 00:00:00"],
    ]


def test_missing_codes_are_missing(read):
    content = stata(pd.DataFrame({"x": np.int32([5, 123456])}))
    dot_a = content.replace(struct.pack("<i", 123456), struct.pack("<i", 2147483622))
    np.testing.assert_array_equal(read(dot_a).features()["x"], [5, np.nan])


def test_labelled_values_are_categories_even_if_a_label_repeats(read):
    table = read(labelled([1, 2, 3], {1: "mail", 2: "none", 3: "none"}))
    assert table.labels("x").tolist() == table.features()["x"].tolist() == ["mail", "none", "none"]
    assert table.as_typed()["x"].tolist() == ["mail", "none", "none"]


def test_a_labelled_reward_is_its_code_unless_the_labels_state_numbers(read):
    with pytest.warns(UserWarning, match="0 for 'left', 1 for 'bought'"):
        assert read(labelled([1, 0], {0: "left", 1: "bought"})).numbers("x").tolist() == [1, 0]
    assert read(labelled([1, 2], {1: "Yes", 2: "No"})).numbers("x").tolist() == [1, 0]
    assert read(labelled([1, 2], {1: "10", 2: "25"})).numbers("x").tolist() == [10, 25]


def test_numbers_with_a_few_labels_stay_numbers_aloud_and_in_later_files(read):
    first = read(labelled([30, 45, 99], {99: "99 or more"}))
    with pytest.warns(UserWarning, match="99 for '99 or more'"):
        assert first.features()["x"].tolist() == [30, 45, 99]
        later = read(labelled([99], {99: "99 or more"}), earlier=first.readings)
        assert later.features()["x"].tolist() == [99]
    assert later.as_typed()["x"].tolist() == ["99"]
