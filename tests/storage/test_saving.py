import enum
import functools
import io
import json
import pickle
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mabwiser_bart import MAB, LearningPolicy
from mabwiser_bart.files.copies import Sent, exact_copy
from mabwiser_bart.mab import bandit_of
from mabwiser_bart.storage.archive import read, write
from tests.problems import (
    ARMS,
    VARIANTS,
    bandit,
    every_variant,
    fitted,
    forest,
    future,
    logged,
    mixed_frame,
    noisy,
    play,
    probes,
)

ROOT = Path(__file__).parents[2]


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)


def in_mid_life(variant, **options):
    """Between refreshes, part way through its draws, with a new arm and a removed one."""
    mab = fitted(variant, min_probability=0.02, window=160, **options)
    mab.add_arm("new")
    mab.remove_arm("c")
    play(mab, 7, noisy)
    return mab


@every_variant
def test_a_resumed_bandit_and_a_studys_own_copies_go_on_exactly(variant, tmp_path):
    mab = in_mid_life(variant)
    mab.save(tmp_path / "mab")
    copies = [
        MAB.load(tmp_path / "mab", resume=True),
        pickle.loads(pickle.dumps(Sent(mab))).value,
        exact_copy(mab),
    ]
    assert {repr(other) for other in copies} == {repr(mab)}
    expected = future(mab)
    for other in copies:
        other.partial_fit(["c"], [9], probes(1))
        assert future(other) == expected


def test_another_process_resumes_exactly_and_fits_nothing_to_load(tmp_path):
    mabs = {variant: in_mid_life(variant) for variant in VARIANTS}
    for variant, mab in mabs.items():
        mab.save(tmp_path / variant)
    code = """
import pathlib, pickle, sys
from mabwiser_bart import MAB
from mabwiser_bart.bart.sampler.sweep import run_sweeps
from tests.problems import future
folder = pathlib.Path(sys.argv[1])
mabs = {path.name: MAB.load(path, resume=True) for path in folder.iterdir()}
assert not run_sweeps.signatures
(folder / "futures").write_bytes(pickle.dumps({name: future(mab) for name, mab in mabs.items()}))
"""
    result = python(code, tmp_path)
    assert result.returncode == 0, result.stderr
    assert pickle.loads((tmp_path / "futures").read_bytes()) == {
        name: future(mab) for name, mab in mabs.items()
    }


@pytest.mark.parametrize("n_rows", [0, 4])
def test_a_bandit_is_saved_during_its_start(n_rows, tmp_path):
    mab = bandit(policy=LearningPolicy.EpsilonGreedy(0.2))
    play(mab, n_rows, noisy)
    mab.predict(probes(2), ["a", "c"])
    mab.save(tmp_path / "mab")
    loaded = MAB.load(str(tmp_path / "mab"), resume=True)
    assert (
        loaded.learning_policy == mab.learning_policy
        and loaded.neighborhood_policy == mab.neighborhood_policy
    )
    assert loaded.predict(probes(5), ["a", "c"]) == mab.predict(probes(5), ["a", "c"])
    assert future(loaded) == future(mab)


def test_arms_keep_their_types(tmp_path):
    arms = [1, "1", 2.5, False, ("x", 3), np.int32(7), np.str_("s"), 10**30]
    bandit(arms=arms).save(tmp_path / "mab")
    assert [(arm, type(arm)) for arm in MAB.load(tmp_path / "mab").arms] == [(arm, type(arm)) for arm in arms]
    with pytest.raises(TypeError, match=r"cannot save <Size\.small"):
        bandit(arms=enum.Enum("Size", "small large")).save(tmp_path / "mab")


def test_a_binarizer_is_passed_again(tmp_path):
    def above_half(arm, reward):
        return reward > 0.5

    mab = fitted(policy=LearningPolicy.ThompsonSampling(above_half))
    mab.save(tmp_path / "mab")
    with pytest.raises(ValueError, match=r"pass it again: MAB.load\(path, binarizer="):
        MAB.load(tmp_path / "mab")
    assert (
        future(MAB.load(tmp_path / "mab", binarizer=above_half, resume=True))
        == future(exact_copy(mab))
        == future(mab)
    )


@pytest.mark.parametrize(("on_full", "survives"), [("SIG_IGN", True), ("SIG_DFL", False)])
def test_a_full_disk_or_a_kill_mid_save_leaves_the_old_file(on_full, survives, tmp_path):
    """Past the file size limit, a write fails or the kernel kills the process."""
    path = tmp_path / "mab"
    fitted().save(path)
    before = path.read_bytes()
    code = f"""
import resource, signal, sys
from mabwiser_bart import MAB
mab = MAB.load(sys.argv[1])
mab.remove_arm("a")
signal.signal(signal.SIGXFSZ, signal.{on_full})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
mab.save(sys.argv[1])
"""
    result = python(code, path)
    assert "File too large" in result.stderr if survives else result.returncode < 0
    assert path.read_bytes() == before and MAB.load(path).arms == ARMS
    assert not survives or list(tmp_path.iterdir()) == [path]


def test_saving_keeps_permissions_and_names_a_missing_folder(tmp_path):
    (tmp_path / "mab").touch(0o600)
    bandit().save(tmp_path / "mab")
    assert (tmp_path / "mab").stat().st_mode & 0o777 == 0o600
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        bandit().save(tmp_path / "nowhere" / "mab")


def members_of(path):
    return dict(unzipped(path.read_bytes()))


@functools.cache
def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def array_bytes(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Between them, these files have every kind of content."""
    paths = []
    for variant in ("feel-good", "tuned", "catalogue"):
        decisions, rewards, contexts = logged(60)
        features = {arm: {"price": at} for at, arm in enumerate(ARMS)} if variant == "catalogue" else None
        sizes = {"n_trees": 4, "n_chains": 2, "n_draws": 5, "n_burn": 4, "n_arm_trees": 2}
        policy = forest(variant if variant == "feel-good" else "tuned", **sizes)
        policy = replace(policy, user="colour", period="visits") if variant == "tuned" else policy
        mab = MAB(list(ARMS), LearningPolicy.ThompsonSampling(), policy, arm_features=features)
        mab.fit(decisions, rewards * (contexts[:, 1] < 0.4), mixed_frame(contexts), ids=range(60))
        mab.add_arm("new", features=features and {"price": 1})
        paths.append(tmp_path_factory.mktemp("saved") / variant)
        mab.save(paths[-1])
    return paths


def test_files_that_are_not_whole_get_a_clear_error(saved, tmp_path):
    whole, members = saved[0].read_bytes(), members_of(saved[0])
    manifest = json.loads(members["manifest.json"])
    middle = whole.index(members["5.npy"]) + len(members["5.npy"]) - 1
    huge = members["0.npy"].replace(b"(4,), }" + b" " * 12, b"(4000000000000,), }")
    cases = [
        (b"", "does not start like one"),
        (pickle.dumps(fitted()), "does not start like one"),
        (whole[: len(whole) // 2], "truncated"),
        (whole + b"\0" * 9, "extra bytes"),
        (whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :], "CRC"),
        (zipped(members, zipfile.ZIP_DEFLATED), "compressed"),
        (zipped(members | {"0.npy": huge}), "not what its header says"),
        (zipped(members | {"0.npy": array_bytes(np.array([print], object))}), "not what its header says"),
        (
            zipped(members | {"manifest.json": json.dumps(manifest | {"version": 99})}),
            "version 99, newer.*upgrade",
        ),
        (zipped(members | {"manifest.json": json.dumps(manifest | {"arms": ["a"]})}), "damaged"),
        (zipped({"manifest.json": "{}"}), "not a saved bandit"),
    ]
    for content, message in cases:
        (tmp_path / "mab").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            MAB.load(tmp_path / "mab")


def test_arrays_of_any_size_come_back_whole_and_their_last_byte_is_checked(tmp_path):
    arrays = [np.zeros((0, 3)), np.array([True, False]), np.random.default_rng(0).random((40_001, 2))]
    write(path := tmp_path / "arrays", {"arrays": arrays})
    for written, loaded in zip(arrays, read(path)["arrays"], strict=True):
        np.testing.assert_array_equal(loaded, written, strict=True)
        assert loaded.flags.writeable
    content = bytearray(path.read_bytes())
    content[content.index(arrays[-1][-1].tobytes()) + 15] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="CRC"):
        read(path)


def load_and_use(path, content):
    """A file is refused, or gives a bandit that works; most of all, the interpreter survives."""
    path.write_bytes(content)
    try:
        mab = MAB.load(path)
    except ValueError as error:
        assert str(path) in str(error)
        return None
    names = bandit_of(mab, "the test").learner.schema.labels
    frame = mixed_frame(probes(13)).set_axis(pd.Index(names, dtype=object), axis=1)
    with np.errstate(all="ignore"):
        assert mab.predict(frame[:1]) in mab.arms and len(mab.decide(frame)) == len(mab.rank(frame, 1))
        mab.feature_importances()
        mab.refresh()
    return mab


@given(data=st.data())
@settings(max_examples=300)
def test_changed_bytes_are_refused_or_harmless(saved, data):
    path = data.draw(st.sampled_from(saved))
    content = bytearray(path.read_bytes())
    content[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    mab = load_and_use(path.with_suffix(".changed"), content)
    assert mab is None or repr(mab) == repr(load_and_use(path.with_suffix(".same"), path.read_bytes()))


@given(data=st.data())
@settings(max_examples=500)
def test_arrays_changed_behind_valid_checksums_never_crash(saved, data):
    path = data.draw(st.sampled_from(saved))
    members = members_of(path)
    name = data.draw(st.sampled_from(sorted(members.keys() - {"manifest.json"})))
    array = np.load(io.BytesIO(members[name]))
    change = data.draw(st.sampled_from(["value", "value", "value", "shorter", "narrower", "type"]))
    if change == "value" and array.size:
        value = data.draw(st.sampled_from([0, 1, 2, 31, 32, 255, 2**16, 2**31, -1, np.nan, 1e30]))
        with np.errstate(invalid="ignore"):
            array.flat[data.draw(st.integers(0, array.size - 1))] = np.array(value).astype(array.dtype)
    else:
        array = {"shorter": array[:-1], "narrower": array[..., :-1]}.get(
            change,
            array.astype(np.int16, casting="unsafe")
            if change == "type" and array.dtype.kind != "f"
            else array[None],
        )
    load_and_use(path.with_suffix(".changed"), zipped(members | {name: array_bytes(array)}))


def places_in(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places_in(value[key])


@given(data=st.data())
@settings(max_examples=500)
def test_a_changed_manifest_never_crashes(saved, data):
    path = data.draw(st.sampled_from(saved))
    members = members_of(path)
    manifest = json.loads(members["manifest.json"])
    places = [
        (holder, key) for holder, key in places_in(manifest) if key not in ("$array", "backend", "kinds")
    ]
    holder, key = places[data.draw(st.integers(0, len(places) - 1))]
    if not (isinstance(holder, list) and holder is manifest["schema"]["kinds"]):
        holder[key] = data.draw(st.sampled_from([None, -1, 0, 1, 3, 2**70, 0.5, "x", [], {}, True]))
    load_and_use(path.with_suffix(".changed"), zipped(members | {"manifest.json": json.dumps(manifest)}))
