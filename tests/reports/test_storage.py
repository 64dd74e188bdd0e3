import shutil
from dataclasses import make_dataclass

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stateprice as sp
from stateprice.reports import storage


@pytest.fixture(scope="module")
def fit():
    return sp.fit_density(sp.simulate_quotes(random_seed=1), random_seed=1)


@pytest.fixture(scope="module")
def original(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "result.nc"
    sp.save(fit, path)
    return path


@pytest.fixture
def path(original, tmp_path):
    return shutil.copyfile(original, tmp_path / "result.nc")


def test_a_loaded_density_gives_identical_answers(fit, path):
    loaded, x = sp.load(path), np.linspace(300, 2000, 500)
    np.testing.assert_array_equal(loaded.pdf(x), fit.pdf(x))
    pd.testing.assert_frame_equal(loaded.band(), fit.band(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    assert (loaded.checks, loaded.settings, loaded.versions) == (fit.checks, fit.settings, fit.versions)


def test_a_bandwidth_fit_and_a_density_without_posterior_are_saved(fit, path):
    posterior = fit.bandwidth_fit
    sp.save(posterior, path)
    np.testing.assert_array_equal(sp.load(path).predict(posterior.X), posterior.predict(posterior.X))
    fixed = sp.fit_density(sp.simulate_quotes(random_seed=1), bandwidth=0.4)
    sp.save(fixed, path)
    assert sp.load(path).band().equals(fixed.band())


def test_arviz_reads_the_draws(fit, path):
    import arviz

    idata = arviz.from_netcdf(str(path))
    np.testing.assert_array_equal(idata.posterior["bandwidth"], fit.idata.posterior["bandwidth"])
    assert set(idata.sample_stats.data_vars) == set(fit.idata.sample_stats.data_vars)


def test_a_field_added_later_takes_its_default(path, monkeypatch):
    later = make_dataclass("Later", [("weight", float, 2.0)], bases=(sp.Check,), frozen=True)
    monkeypatch.setitem(storage.CLASSES, "check", later)
    assert sp.load(path).checks[0].weight == 2.0


def test_migrations_run_on_older_files_only(fit, path, monkeypatch):
    def migrate(name, content):
        return name, content | ({"advice": "migrated"} if name == "check" else {})

    monkeypatch.setattr(storage, "MIGRATIONS", (*storage.MIGRATIONS, migrate))
    monkeypatch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
    assert sp.load(path).checks[0].advice == "migrated"
    sp.save(fit, path)
    assert sp.load(path).checks == fit.checks


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(sp.InputError, match=r"Cannot read .*absent\.nc: No such file"):
        sp.load(tmp_path / "absent.nc")


@pytest.mark.parametrize("length", [0, 5, 100, 20_000, -1])
def test_a_truncated_file_is_refused(path, length):
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(sp.InputError, match="truncated or damaged"):
        sp.load(path)


def test_one_changed_bit_among_the_numbers_is_noticed(path):
    with h5py.File(path) as file:
        chunk = file["stateprice/float64"].id.get_chunk_info(0)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + chunk.size // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(sp.InputError, match="truncated or damaged"):
        sp.load(path)


def test_foreign_files_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text("strike,price\n")
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "b.nc", engine="h5netcdf")
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file["a"] = [1.0]
    for path in tmp_path.iterdir():
        with pytest.raises(sp.InputError, match="not a result saved by stateprice"):
            sp.load(path)


def test_a_newer_format_asks_for_an_upgrade(path):
    with h5py.File(path, "r+") as file:
        file.attrs.update(stateprice_format=99, stateprice_version="9.0")
    with pytest.raises(sp.InputError, match=r"release 9\.0 with format 99.*Upgrade"):
        sp.load(path)


@pytest.mark.parametrize(("name", "unknown"), [("pathlib.Path", "pathlib.Path"), ("check", "colour")])
def test_only_listed_classes_and_fields_are_built(fit, path, monkeypatch, name, unknown):
    tree = ["record", name, ["mapping", "colour", 1]]
    monkeypatch.setattr(storage, "encode", lambda *_: (tree, {}))
    sp.save(fit, path)
    with pytest.raises(sp.InputError, match=f"newer stateprice.*{unknown}"):
        sp.load(path)


def test_only_results_are_saved(path):
    with pytest.raises(sp.InputError, match="got DataFrame"):
        sp.save(pd.DataFrame(), path)
