import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.baselines.features import MAX_INDICATORS, feature_matrix


def test_numbers_are_standardised_and_categories_and_gaps_get_indicators():
    frame = pd.DataFrame({"x": [1.0, 3.0, np.nan], "kind": pd.Categorical([7, 8, 7])})
    expected = [[1, -1, 0, 0, 1, 0], [1, 1, 0, 0, 0, 1], [1, 0, 0, 1, 1, 0]]
    np.testing.assert_array_equal(feature_matrix(frame), expected)


def test_an_id_column_gives_a_bounded_number_of_features():
    assert feature_matrix(pd.DataFrame({"id": map(str, range(1000))})).shape == (1000, 2 + MAX_INDICATORS)


def test_a_date_column_says_what_to_do():
    with pytest.raises(ValueError, match=r"'day'.* turn it into numbers"):
        feature_matrix(pd.DataFrame({"day": pd.date_range("2024-01-01", periods=3)}))


def test_frames_are_matched_by_name_and_an_unseen_category_is_missing():
    frame = pd.DataFrame({"kind": ["u", "v", None] * 10, "x": np.arange(30)})
    policy = make_policy("linucb", [0, 1])
    policy.fit([0, 1] * 15, frame["kind"].isna(), frame)
    unseen = pd.DataFrame({"x": [4], "kind": ["w"]})
    assert policy.predict_expectations(unseen) == policy.predict_expectations([[None, 4]])
    assert policy.predict_expectations(unseen) != policy.predict_expectations([["u", 4]])


def test_trees_tell_timestamps_apart():
    times = 1.7e9 + np.arange(40.0)[:, None]
    policy = make_policy("treebandit", ["only"], min_samples_leaf=1, alpha=0)
    policy.fit(["only"] * 40, np.arange(40), times)
    assert [row["only"] for row in policy.predict_expectations(times)] == list(range(40))
