import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.problems import ARMS, bandit, both_presets, logged, mixed_frame, probes


def to_polars(frame):
    return pl.DataFrame(frame.astype(object).where(frame.notna(), None).to_dict("list"), strict=False)


FORMS = {
    "nullable": lambda frame: frame.astype(
        {"visits": "Int64", "colour": "string", "new": "boolean", "age": "Float64"}
    ),
    "categorical": lambda frame: frame.astype({"colour": pd.CategoricalDtype(["red", "x", "blue", "green"])}),
    "objects": lambda frame: frame.astype(object),
    "array": lambda frame: frame.to_numpy(),
    "lists": lambda frame: frame.to_numpy().tolist(),
    "renamed levels": lambda frame: frame.assign(
        colour=frame["colour"].map({"red": "a", "green": "z", "blue": "m"})
    ),
    "polars": to_polars,
    "polars categorical": lambda frame: to_polars(frame).with_columns(pl.col("colour").cast(pl.Categorical)),
}


def decisions_with(variant, first_form, later_form):
    decisions, rewards, contexts = logged(200)
    mab, frame = bandit(variant), mixed_frame(contexts)
    for rows, form in (
        (slice(100), first_form),
        (slice(100, 101), later_form),
        (slice(101, 200), later_form),
    ):
        mab.partial_fit(decisions[rows], rewards[rows], form(frame[rows]))
    return mab.predict(later_form(frame)), mab.predict_expectations(later_form(frame[:9]))


def plain(frame):
    return frame


@both_presets
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_decisions(variant, form):
    assert decisions_with(variant, FORMS[form], FORMS[form]) == decisions_with(variant, plain, plain)


@pytest.mark.parametrize("form", [plain, to_polars])
def test_columns_are_matched_by_name(form):
    reordered = decisions_with("paper", plain, lambda frame: form(frame.iloc[:, ::-1]))
    assert reordered == decisions_with("paper", plain, plain)


@both_presets
def test_gaps_and_categories_carry_information(variant):
    rng = np.random.default_rng(0)
    income = np.where(rng.random(1200) < 0.3, np.nan, rng.random(1200))
    frame = pd.DataFrame({"shop": pd.Categorical(rng.integers(0, 12, 1200)), "income": income})
    truth = np.isnan(income) + frame["shop"].isin([1, 4, 9]).to_numpy() * 2.0
    mab = bandit(variant, ["only"], n_burn=300)
    mab.fit(["only"] * 1200, truth + rng.normal(0, 0.1, 1200), frame)
    assert np.abs(mab.posterior(frame).mean()["only"] - truth).max() < 0.25


def test_a_category_first_seen_at_prediction_is_missing():
    decisions, rewards, contexts = logged(200)
    mab, frame = bandit(), mixed_frame(contexts)
    mab.fit(decisions, rewards, frame)
    with pytest.warns(UserWarning, match="'colour' .such as 'mauve'. were never seen"):
        unseen, missing = (mab.posterior(frame.assign(colour=cell)).draws for cell in ("mauve", None))
    assert np.array_equal(unseen, missing)


def test_a_column_that_starts_with_gaps_takes_the_kind_of_its_first_value():
    mab = bandit(arms=["only"], n_burn=200)
    mab.fit(["only"] * 6, [0] * 6, [[None, np.nan]] * 6)
    mab.partial_fit(["only"] * 60, [1, 5] * 30, [["x", 1.5], ["y", 1.5]] * 30)
    assert mab.posterior([["x", 1.5], ["y", 1.5]]).mean()["only"].tolist() == pytest.approx([1, 5], abs=0.3)


@both_presets
def test_timestamps_keep_their_precision(variant):
    seconds = 1.7e12 + np.arange(600.0)[:, None]
    mab = bandit(variant, ["only"])
    mab.fit(["only"] * 600, np.arange(600) > 300, seconds)
    assert mab.posterior(seconds[[100, 500]]).mean()["only"].tolist() == pytest.approx([0, 1], abs=0.1)


def test_a_series_is_one_row_or_one_column():
    decisions, rewards, contexts = logged(60)
    wide, narrow, frame = bandit(), bandit(), mixed_frame(contexts)
    wide.fit(decisions, rewards, frame)
    wide.partial_fit(["a"], [1], frame.iloc[0])
    assert np.array_equal(wide.posterior(frame.iloc[3][::-1]).draws, wide.posterior(frame[3:4]).draws)
    narrow.fit(decisions, rewards, frame["age"])
    assert len(narrow.predict(frame["age"])) == 60


def test_the_callers_arrays_are_neither_kept_nor_changed():
    decisions, rewards, contexts = logged(60)
    mab, other = bandit(refresh="manual"), bandit(refresh="manual")
    other.fit(decisions, rewards.copy(), np.asfortranarray(contexts))
    mab.fit(decisions, rewards, contexts)
    rewards[:], contexts[:] = 0, 0
    mab.refresh(), other.refresh()
    read_only = probes()
    read_only.flags.writeable = False
    assert mab.predict(read_only) == other.predict(probes())


@both_presets
@given(
    st.lists(
        st.tuples(st.floats(-1e300, 1e300), *[st.floats(allow_infinity=False)] * 2), min_size=1, max_size=25
    )
)
@pytest.mark.filterwarnings("error")
def test_any_finite_numbers_give_finite_probabilities(variant, rows):
    rows, mab = np.array(rows), bandit(variant, initial_pulls=0, n_burn=5, n_draws=5, refresh="always")
    for _ in range(2):
        mab.partial_fit((ARMS * 9)[: len(rows)], rows[:, 0], rows[:, 1:])
        np.testing.assert_allclose(mab.predict_proba(rows[:, :2]).sum(axis=1), 1)
        rows = rows[:, ::-1].clip(-1e300, 1e300)[~np.isnan(rows[:, 2])]
        if not len(rows):
            break
