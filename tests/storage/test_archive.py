"""A file is written whole or not at all, and a bad one is refused with its cause."""

import io
import json
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env.errors import DataError, OptionError, TooLargeError
from tests.storage.models import fitted, predictions


@pytest.fixture(scope="module")
def fit():
    return fitted("lm")


@pytest.fixture
def path(fit, tmp_path):
    return fit.save(tmp_path / "model.zip")


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def repack(path, changes):
    members = members_of(path) | changes
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            if content is not None:
                archive.writestr(name, content)
    return path


def with_text_replaced(path, old, new):
    text = members_of(path)["model.json"].decode()
    assert old in text
    return repack(path, {"model.json": text.replace(old, new)})


def test_the_file_is_plain_json_and_arrays_and_always_the_same(fit, path):
    members = members_of(path)
    manifest = json.loads(members.pop("model.json"), parse_constant=pytest.fail)
    assert (manifest["format"], manifest["version"]) == ("spatialreg_env model", 1)
    assert len([np.load(io.BytesIO(member)) for member in members.values()]) == manifest["arrays"]
    assert fit.save(path.with_name("again.zip")).read_bytes() == path.read_bytes()


def test_a_file_that_was_packed_again_opens(fit, path):
    pd.testing.assert_frame_equal(predictions(sre.load(repack(path, {}))), predictions(fit))


def test_only_a_model_is_replaced_unasked(fit, path):
    assert fit.save(path) == path
    path.write_text("field notes")
    with pytest.raises(OptionError, match="no saved model.*force=True"):
        fit.save(path)
    assert path.read_text() == "field notes"
    assert sre.load(fit.save(path, force=True)).nobs == fit.nobs
    with pytest.raises(OptionError, match="is a folder"):
        fit.save(path.parent)


def test_a_failed_save_leaves_the_earlier_file_and_nothing_else(fit, path, monkeypatch):
    def full_disk(*args, **options):
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    for target in (path, path.parent / "new" / "other.zip"):
        with pytest.raises(OSError, match="No space"):
            fit.save(target)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_no_changed_byte_or_lost_end_gives_another_model(fit, path):
    whole, expected = path.read_bytes(), fit.params
    for position in np.random.default_rng(0).integers(len(whole), size=60):
        changed = whole[:position] + bytes([whole[position] ^ 0x14]) + whole[position + 1 :]
        for content in (changed, whole[:position]):
            path.write_bytes(content)
            try:
                pd.testing.assert_series_equal(sre.load(path).params, expected, check_exact=True)
            except (DataError, TooLargeError) as error:
                assert str(path) in str(error)


@pytest.mark.parametrize("member", ["model.json", "arrays/1.npy"])
def test_a_missing_member_is_damage(path, member):
    with pytest.raises(DataError, match="is damaged"):
        sre.load(repack(path, {member: None}))


def test_a_newer_version_asks_for_an_upgrade(path):
    with pytest.raises(DataError, match="newer release.*version 2.*Upgrade"):
        sre.load(with_text_replaced(path, '"version": 1', '"version": 2'))


def test_a_file_that_would_fill_the_memory_is_not_unpacked(path):
    with pytest.raises(TooLargeError, match="would unpack to 30"):
        sre.load(repack(path, {"arrays/0.npy": bytes(30 * 2**20)}))


def test_an_array_cannot_ask_for_more_memory_than_it_holds(path):
    header = io.BytesIO()
    shape = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, shape)
    with pytest.raises(DataError, match="not of the size"):
        sre.load(repack(path, {"arrays/0.npy": header.getvalue()}))


def test_a_pickle_is_never_opened(path):
    objects = io.BytesIO()
    np.save(objects, np.array([{}]), allow_pickle=True)
    with pytest.raises(DataError, match="holds object"):
        sre.load(repack(path, {"arrays/0.npy": objects.getvalue()}))
    path.write_bytes(pickle.dumps({}))
    with pytest.raises(DataError, match="never a pickle"):
        sre.load(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [('"SavedSpecification"', '"pathlib.Path"'), ("poly(a, 2)", "a.__class__"), ("{", "[")],
)
def test_the_text_names_no_class_or_code_of_its_own(path, old, new):
    with pytest.raises(DataError, match="is damaged"):
        sre.load(with_text_replaced(path, old, new))


def test_other_files_are_named_as_such(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("samples.csv", "x,y\n")
    with pytest.raises(DataError, match="no saved model.*read_samples"):
        sre.load(path)
    with pytest.raises(DataError, match="There is no file"):
        sre.load(path.with_name("absent.zip"))
