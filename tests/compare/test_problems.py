import gzip
import hashlib
import io
import json
from urllib.error import URLError

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets
from sklearn.datasets import _openml

from mabwiser_bart.compare import Problem, built_in, load_problem
from mabwiser_bart.compare.built_in import DEPLOYMENTS, OPENML
from mabwiser_bart.compare.problem import draw_stream
from mabwiser_bart.files.data_folder import DATA_VARIABLE


def stream(problem, rounds=2000, seed=0):
    problem = load_problem(problem) if isinstance(problem, str) else problem
    return draw_stream(problem, rounds, np.random.SeedSequence(seed))


@pytest.mark.parametrize("problem", [*built_in.SYNTHETIC, *DEPLOYMENTS], ids=lambda problem: problem.name)
def test_rewards_scatter_around_their_expectation_and_probes_are_fixed(problem):
    one, again, other = stream(problem), stream(problem), stream(problem, seed=1)
    noise = one.rewards - one.expected
    assert abs(noise.mean()) < 4 * noise.std() / np.sqrt(noise.size)
    assert one.fingerprint == again.fingerprint != other.fingerprint
    assert one.probe_expected.shape == (40, len(one.arms))
    np.testing.assert_array_equal(one.probes, other.probes)


@pytest.mark.parametrize(
    ("name", "make", "scale"),
    [("friedman2", datasets.make_friedman2, 125), ("friedman3", datasets.make_friedman3, 0.1)],
)
def test_friedman_functions_are_scikit_learns(name, make, scale):
    x, y = make(50, random_state=0)
    unit = (x - [0, 40 * np.pi, 0, 1]) / [100, 520 * np.pi, 1, 10]
    np.testing.assert_allclose(getattr(built_in, f"_{name}")(unit), y / scale)
    x, y = datasets.make_friedman1(50, random_state=0)
    np.testing.assert_allclose(built_in.friedman1(x), y)


def test_second_arm_is_the_first_plus_a_wave_or_the_first_reversed():
    shared, disjoint = stream("friedman3"), stream("friedman-sparse-disjoint")
    np.testing.assert_allclose(
        np.diff(shared.expected)[:, 0], 5 * np.sin(np.pi * shared.contexts[:, :2].prod(axis=1))
    )
    np.testing.assert_allclose(disjoint.expected[:, 1], built_in.friedman1(disjoint.contexts[:, 19:14:-1]))


def test_a_table_pays_for_its_class_and_uses_each_row_once():
    table = pd.DataFrame({"row": range(30), "kind": ["x", None, "y"] * 10, "label": ["even", "odd"] * 15})
    drawn = stream(Problem.from_table(table, "label"))
    assert drawn.arms == ["even", "odd"]
    assert sorted(drawn.contexts[:, 0]) == list(range(30)) != list(drawn.contexts[:, 0])
    np.testing.assert_array_equal(drawn.rewards[:, 1], drawn.contexts[:, 0] % 2)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"x": range(9000), "label": np.arange(9000) % 3000}, "3,000 distinct values in 9,000 rows"),
        ({"x": range(20), "label": range(20)}, "at most 10 classes"),
        ({"x": range(4), "label": "same"}, "at least two distinct values"),
        ({"x": range(4), "label": ["a", "b", None, "a"]}, r"1 missing values \(first at row 2\)"),
        ({"label": ["a", "b"]}, "no column besides the label"),
        ({"x": [1, 2], "Labels": ["a", "b"]}, "did you mean 'Labels'"),
    ],
)
def test_unusable_tables_are_refused(table, cause):
    with pytest.raises(ValueError, match=cause):
        Problem.from_table(pd.DataFrame(table), "label")


def test_a_function_may_have_frames_names_and_its_own_noise():
    problem = Problem.from_function(
        lambda rows: np.column_stack([0.2 * (rows["device"] == "phone"), rows["age"] / 200]),
        lambda rng, n: pd.DataFrame(
            {"device": rng.choice(["phone", "desk"], n), "age": rng.integers(18, 80, n)}
        ),
        noise=lambda rng, expected: rng.binomial(1, expected),
        arms=["app", "mail"],
    )
    drawn = stream(problem)
    assert drawn.arms == ["app", "mail"] and drawn.has_binary_rewards
    np.testing.assert_allclose(drawn.probe_expected[:, 0], 0.2 * (drawn.probes[:, 0] == "phone"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"expected_rewards": lambda x: x[:, 0]}, "a column for each of at least two arms"),
        ({"expected_rewards": lambda x: x * np.nan}, "missing or infinite"),
        ({"arms": "abc"}, "3 arms, but expected_rewards gave 2"),
        ({"noise": -1}, "noise must be"),
        ({"noise": lambda rng, expected: expected[0]}, "must keep the shape"),
        ({"contexts": lambda rng, n: rng.random(n)}, "contexts must give a table"),
    ],
)
def test_unusable_functions_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        stream(Problem.from_function(**{"expected_rewards": lambda x: x, "contexts": 2} | arguments))


@pytest.mark.parametrize("name", OPENML)
def test_tables_load_from_the_data_folder(name, data_folder):
    drawn = stream(name, rounds=50)
    assert len(drawn.arms) > 1 and (drawn.rewards.sum(axis=1) == 1).all()


@pytest.fixture
def offline(monkeypatch, tmp_path):
    """No data folder, an empty cache, and no way out to the network."""

    def refuse(*_, **__):
        raise URLError("no network")

    monkeypatch.delenv(DATA_VARIABLE, raising=False)
    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path))
    monkeypatch.setattr(_openml, "urlopen", refuse)
    monkeypatch.setattr(_openml.time, "sleep", lambda _: None)


def test_a_table_comes_through_fetch_openml_without_its_row_number(offline, monkeypatch):
    arff = b"@relation m\n@attribute ID numeric\n@attribute x numeric\n@attribute class: {g,h}\n@data\n"
    arff += b"1,0.5,g\n2,0.5,g\n3,?,h\n4,7,h\n"
    features = [
        {"index": str(index), "name": name, "data_type": kind, "is_target": str(kind == "nominal").lower()}
        | {"is_ignore": "false", "is_row_identifier": "false", "number_of_missing_values": "0"}
        for index, (name, kind) in enumerate([("ID", "numeric"), ("x", "numeric"), ("class:", "nominal")])
    ]
    description = {
        "id": "1",
        "name": "m",
        "version": "1",
        "status": "active",
        "format": "ARFF",
        "description": "",
    }
    description |= {
        "url": "http://localhost/m.arff",
        "file_id": "1",
        "md5_checksum": hashlib.md5(arff).hexdigest(),
    }
    answers = {
        "data_name/magictelescope": {"data": {"dataset": [{"did": 1, "version": 1}]}},
        "data/features/1": {"data_features": {"feature": features}},
        "data/qualities/1": {"data_qualities": {"quality": []}},
        "json/data/1": {"data_set_description": description},
    }

    class Response(io.BytesIO):
        def info(self):
            return {"Content-Encoding": "gzip"}

    def answer(request, *_, **__):
        found = [json.dumps(body).encode() for part, body in answers.items() if part in request.full_url]
        return Response(gzip.compress(found[0] if found else arff))

    monkeypatch.setattr(_openml, "urlopen", answer)
    drawn = stream("magic")
    assert drawn.arms == ["g", "h"]
    np.testing.assert_array_equal(np.sort(drawn.contexts, axis=0), [[0.5], [0.5], [7], [np.nan]])


@pytest.mark.filterwarnings("ignore:A network error")
def test_without_a_network_the_error_says_how_to_work_offline(offline):
    with pytest.raises(OSError, match=f"set {DATA_VARIABLE} to a folder that holds eeg_eye_state.csv.gz"):
        load_problem("EEG_eye_state")
