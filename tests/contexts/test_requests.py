"""Contexts as a server gets them: dicts, spare keys, sparse rows, and ids in another type."""

import datetime
import pickle
from collections import defaultdict
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mabwiser_bart.contexts.schema import Schema
from mabwiser_bart.contexts.table import as_table
from tests.problems import bandit

pytestmark = pytest.mark.filterwarnings("error")
FRAME = pd.DataFrame({"age": [30.0, 45.5, np.nan], "device": ["phone", "laptop", "phone"]})
CODES = np.array([[30, 0], [45.5, 1], [np.nan, 0]])
SPARE = {"at": datetime.date(2025, 1, 1), "tags": ["a", "b"], "user": {"id": 1}}
few_and_many = pytest.mark.parametrize("copies", [1, 50])


def learn(contexts, schema=None):
    table = as_table(contexts, names=schema and schema.names)
    return (schema or Schema.of(table)).learn(table)


def encode(schema, contexts):
    return schema.encode(as_table(contexts, len(schema.kinds) == 1, schema.names))


def ids(values, dtype=object):
    return pd.DataFrame({"id": pd.Series(values, dtype=dtype)})


@few_and_many
@pytest.mark.parametrize("orient", ["records", "list", "series"])
def test_dicts_are_read_as_the_frame_is(orient, copies):
    frame = pd.concat([FRAME] * copies, ignore_index=True)
    schema, codes = learn(frame.to_dict(orient))
    assert schema.names == ("age", "device")
    np.testing.assert_array_equal(codes, np.tile(CODES, (copies, 1)))
    np.testing.assert_array_equal(encode(schema, frame.iloc[:, ::-1].to_dict(orient)), codes)


@pytest.mark.parametrize(
    "form", [dict, MappingProxyType, pd.Series, lambda row: [row], lambda row: [row] * 50]
)
def test_spare_keys_are_ignored_when_predicting_and_refused_when_learning(form):
    request = form(SPARE | {"device": "laptop", "age": 45.5})
    assert encode(learn(FRAME)[0], request)[-1].tolist() == [45.5, 1]
    assert encode(learn(FRAME[["age"]])[0], request)[-1].tolist() == [45.5]
    with pytest.raises(ValueError, match=r"unknown \['at', 'tags', 'user'\]"):
        learn(request, learn(FRAME)[0])


def test_spare_columns_may_be_anything():
    schema = learn(FRAME)[0]
    first, *others = FRAME.to_dict("records")
    doubled = pd.concat([FRAME.assign(x=np.inf), pd.DataFrame({"x": pd.to_datetime([1, 2, 3])})], axis=1)
    for request in (doubled, [first | SPARE, *others], FRAME.to_dict("list") | SPARE):
        np.testing.assert_array_equal(encode(schema, request), CODES)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"Age": 1, "device": "phone"}, r"missing \['age'\], unknown \['Age'\]"),
        (defaultdict(int, age=1), r"missing \['device'\]"),
        ({}, r"missing \['age', 'device'\]"),
        ([{"age": 1, "device": "phone"}, {"age": 2}], "'device', row 1: the key is missing"),
        ([{"age": 1, "device": "phone"}] * 50 + [{"age": 2}], "'device', row 50: the key is missing"),
        ([{"age": 1, "device": "phone"}, [2, "phone"]], "row 1 is a list, but row 0 is a dict"),
        ({"age": [1, 2], "device": ["phone"]}, "lengths are {'age': 2, 'device': 1}"),
        ({"age": [1, 2], "device": "phone"}, "'age', row 0: a list is not"),
        ({"age": "1,234", "device": "phone"}, "'1,234' is in a column of numbers"),
        ({"age": "inf", "device": "phone"}, "infinite"),
        ({"age": 1, "device": 2}, "2 is in a column of strings"),
    ],
)
def test_a_bad_request_is_named(request_, message):
    with pytest.raises((ValueError, TypeError), match=message):
        encode(learn(FRAME)[0], request_)


def test_columns_without_names_are_not_matched_by_guessing():
    with pytest.raises(ValueError, match="no column names"):
        encode(learn([[1, 2]])[0], {"a": 1, "b": 2})
    assert encode(learn([[1, 2]])[0], {1: 5, 0: 4}).tolist() == [[4, 5]]
    with pytest.raises(ValueError, match=r"unknown \[2\]"):
        encode(learn(pd.DataFrame([[1, 2]]))[0], pd.DataFrame([[0, 1, 2]]))


@pytest.mark.parametrize(
    "form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.dok_matrix, sparse.lil_array]
)
def test_sparse_contexts_are_their_dense_values(form):
    dense = np.random.default_rng(0).poisson(0.3, (60, 5))
    schema, codes = learn(form(dense))
    assert np.array_equal(codes, dense)
    assert np.array_equal(encode(schema, form(dense[:1])), dense[:1])


@pytest.mark.parametrize("shape", [(10**9, 10**4), (2, 10**12)])
def test_a_sparse_matrix_past_the_limits_is_refused_before_it_is_made_dense(shape):
    with pytest.raises(ValueError, match="past the limit"):
        as_table(sparse.coo_array(shape))


@few_and_many
@pytest.mark.parametrize(
    ("trained", "later"),
    [
        (ids([17, 42], "category"), ["42", "17.0"]),
        (ids([17.0, 42.0], "category"), ["42", 17]),
        (ids([2**60, 2**60 + 1], "category"), [str(2**60 + 1), str(2**60)]),
        (ids([False, True], "category"), ["true", "False"]),
        (ids(["17", "42"]), [42, 17.0]),
        (ids(["17", "42"], "category"), [np.int64(42), 17.0]),
        (ids(["17.0", "42.0"]), [42, 17]),
        (ids(["02134", "90210"]), [90210, 2134]),
        (ids(["false", "true"]), [True, False]),
        (ids([0, 1], int), ["1", "0.0"]),
        (ids([False, True], bool), ["True", "false"]),
    ],
)
def test_an_id_is_the_same_in_another_type(trained, later, copies):
    schema = learn(trained)[0]
    assert encode(schema, ids(later * copies))[:, 0].tolist() == [1, 0] * copies
    after, codes = learn(ids(later * copies), schema)
    assert after is schema and codes[:, 0].tolist() == [1, 0] * copies


@pytest.mark.parametrize(("trained", "new"), [(ids([17], "category"), "99"), (ids(["17"]), 99)])
def test_a_new_id_in_another_type_is_missing_until_it_is_learned(trained, new):
    schema = learn(trained)[0]
    assert np.isnan(encode(schema, {"id": new})).all()
    assert encode(learn({"id": new}, schema)[0], ids([99, "99"])).tolist() == [[1], [1]]


def test_a_number_is_refused_where_its_category_is_in_doubt():
    schema = learn(ids(["7", "007", "3.1", "3.10"]))[0]
    for number, message in ((7, "any of the categories"), (3.1, "any of the"), (2.5, "column of strings")):
        with pytest.raises(ValueError, match=message):
            encode(schema, {"id": number})
    with pytest.raises(ValueError, match="row 1: 2 is in a column of strings"):
        learn([["1"], [2]])


@few_and_many
def test_numbers_that_numpy_made_strings_are_numbers(copies):
    rows = [[34.5, 3, "phone"], [np.nan, 12, "laptop"]] * copies
    with pytest.warns(UserWarning, match=r"columns \[0, 1\] hold numbers as text, and are read as numbers"):
        schema, codes = learn(np.array(rows))
    np.testing.assert_array_equal(codes, learn(rows)[1])
    for known in (schema, learn(rows)[0]):
        assert encode(known, np.array([[1e-7, 5, "laptop"]])).tolist() == [[1e-7, 5, 1]]


@pytest.mark.parametrize("form", [list, pd.DataFrame])
@pytest.mark.parametrize("ages", [[1 / 3], np.arange(30) + 0.5])
def test_measurements_as_strings_are_numbers_in_any_container(form, ages):
    with pytest.warns(UserWarning, match="read as numbers"):
        assert learn(form([[str(age), "phone"] for age in ages]))[1][:, 0].tolist() == list(ages)


@pytest.mark.parametrize(
    "contexts",
    [
        np.array([["90210", "phone"], ["10001", "phone"]]),
        np.array([["17", "phone"], ["42", "phone"]]),
        np.array([["3.1"], ["3.2"]]),
        np.arange(50)[:, None].astype(str),
        [[str(code)] for code in range(10_000, 10_050)],
        ids((np.arange(50) / 7).astype(str), "category"),
    ],
)
def test_codes_as_strings_stay_categories(contexts):
    assert learn(contexts)[0].categorical.all()


def test_codes_beside_converted_numbers_stay_categories():
    with pytest.warns(UserWarning) as caught:
        schema, _ = learn(np.array([[1.5, "02134", "90210", "3.10"], [2.5, "10001", "10001", "3.1"]]))
    assert schema.categorical.tolist() == [False, True, True, True]
    assert "[2, 3] hold numbers as text, and are read as categories" in str(caught[1].message)


@pytest.mark.parametrize("batch", [1, 10, 300])
@pytest.mark.parametrize("good_past", [0, 1000])
def test_mostly_unseen_values_give_one_warning(batch, good_past):
    schema = learn(FRAME)[0]
    encode(schema, [[1, "phone"]] * (good_past + 1))
    rows = [[1, "Phone"], [1, "Laptop"], [1, "phone"]] * 100
    with pytest.warns(UserWarning, match="most values in contexts column 'device'.*never seen") as caught:
        for start in range(0, 300, batch):
            encode(schema, rows[start : start + batch])
            schema = learn([[1, f"model {start}"]], schema)[0] if start > 100 else schema
    assert len(caught) == 1


def test_gaps_a_few_new_values_and_a_cold_start_give_no_warning(recwarn):
    rng, schema = np.random.default_rng(0), learn(FRAME)[0]
    for device in rng.choice(["phone", "watch", None], 2000, p=[0.3, 0.1, 0.6]):
        encode(schema, [[1, device]])
    for country in rng.integers(0, 60, 200):
        encode(schema, row := [[1, f"country {country}"]])
        schema = learn(row, schema)[0]
    assert not recwarn


def test_a_bandit_learns_from_dicts_and_serves_them_after_loading():
    rng = np.random.default_rng(0)
    stores, arms = rng.choice([17, 42], 200), rng.choice(["a", "b"], 200)
    mab = bandit(arms=["a", "b"], n_burn=100)
    mab.fit(arms, (arms == "a") == (stores == 17), [{"store": str(store), "age": 30} for store in stores])
    mab.partial_fit(["a"], [1], {"age": 30, "store": 17})
    mab = pickle.loads(pickle.dumps(mab))
    assert [mab.predict(SPARE | {"age": "30", "store": store}) for store in (17, 42)] == ["a", "b"]
