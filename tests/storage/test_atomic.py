import contextlib
import errno
import os
import stat
import sys

import netCDF4
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._storage.atomic import hidden_folder, replacing
from scieof_xr._storage.lock import netcdf_lock
from tests.fields import stations

resource = pytest.importorskip("resource", reason="these are tests of POSIX files")


@pytest.fixture(scope="module")
def model():
    return sx.eof(stations(12, 10), "z", 2)


@pytest.fixture
def old(tmp_path):
    (tmp_path / "model.nc").write_text("old")
    return tmp_path / "model.nc"


@pytest.mark.parametrize("room", [0, 5_000, 20_000])
def test_a_save_without_room_names_the_file_and_the_cause(model, old, room):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match=r"model\.nc' could not be written.*unchanged") as caught:
            model.save(old, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    assert ".part" not in str(caught.value)
    assert (old.read_text(), list(old.parent.iterdir())) == ("old", [old])
    model.save(old, overwrite=True)
    xr.testing.assert_identical(sx.load(old).scores, model.scores)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_overwriting_keeps_the_permissions_but_not_the_date(model, old, mode):
    old.chmod(mode)
    os.utime(old, (0, 0))
    model.save(old, overwrite=True)
    assert stat.S_IMODE(old.stat().st_mode) == mode
    assert old.stat().st_mtime > 1e9


def test_a_new_file_has_the_usual_permissions(model, old):
    model.save(old.with_name("new.nc"))
    assert old.with_name("new.nc").stat().st_mode == old.stat().st_mode


def test_nobody_else_can_read_a_draft(old):
    with replacing(old, True) as draft:
        assert stat.S_IMODE(draft.parent.stat().st_mode) == 0o700
        draft.write_text("new")
    assert old.read_text() == "new"


def test_on_windows_a_draft_takes_the_access_of_its_destination(old, monkeypatch):
    """There, mode 0o700 closes a folder to others, and its files stay closed when they move."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode: (modes.append(mode), mkdir(path, mode)))
    monkeypatch.setattr(sys, "platform", "win32")
    with replacing(old, True) as draft:
        draft.write_text("new")
    assert modes == [0o777]


def test_a_denied_folder_is_tried_once(old, monkeypatch):
    tried = []

    def deny(path, mode):
        tried.append(path)
        assert len(tried) == 1
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", deny)
    with pytest.raises(PermissionError, match="could not be written: Access"), replacing(old, True):
        pass


def test_a_link_still_points_to_the_file(model, old):
    link = old.with_name("latest.nc")
    link.symlink_to(old)
    model.save(link, overwrite=True)
    assert link.is_symlink()
    assert sx.load(old).scores.sizes["mode"] == 2


def test_a_pipe_is_not_replaced(model, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(sx.InputError, match="pipe' is a device or a pipe"):
        model.save(tmp_path / "pipe", overwrite=True)


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    def write():
        with replacing(tmp_path / "a", False) as draft:
            draft.write_text("ours")
            (tmp_path / "a").write_text("theirs")

    with pytest.raises(sx.InputError, match="exists"):
        write()
    assert (tmp_path / "a").read_text() == "theirs"


def test_an_error_about_another_file_passes_as_it_is(old):
    with pytest.raises(FileNotFoundError, match=r"input\.nc") as caught, replacing(old, True):
        old.with_name("input.nc").read_text()
    assert "model.nc" not in str(caught.value)


def test_a_zarr_store_is_replaced_but_no_other_folder(tmp_path):
    def write(path, name):
        with replacing(path, True, zarr=True) as draft:
            draft.mkdir()
            (draft / "zarr.json").touch()
            (draft / name).touch()

    write(tmp_path / "store", "first")
    write(tmp_path / "store", "second")
    assert {path.name for path in tmp_path.rglob("*")} == {"store", "zarr.json", "second"}
    with pytest.raises(sx.InputError, match="is a folder"):
        write(tmp_path, "third")


def test_the_lock_is_the_one_that_xarray_reads_under(model, tmp_path, monkeypatch):
    model.save(tmp_path / "first.nc")
    store = xr.backends.NetCDF4DataStore.open(tmp_path / "first.nc")
    held, dataset = [], netCDF4.Dataset

    def locked():  # an older xarray's combined lock always says that it is
        return any(lock.locked() for lock in store.lock.locks)

    with netcdf_lock():
        assert locked()
    assert not locked()
    store.close()

    def opening(*arguments):
        held.append(locked())
        return dataset(*arguments)

    monkeypatch.setattr(netCDF4, "Dataset", opening)
    model.save(tmp_path / "second.nc")
    sx.load(tmp_path / "second.nc")
    assert held == [True, True]


def test_a_draft_folder_goes_although_a_thread_still_writes_to_it(tmp_path, monkeypatch):
    rmdir = os.rmdir

    def after_a_late_write(*arguments, **keywords):
        with contextlib.suppress(FileNotFoundError):
            (folder / "late").touch()
        rmdir(*arguments, **keywords)

    with hidden_folder(tmp_path) as folder:
        monkeypatch.setattr(os, "rmdir", after_a_late_write)
    assert list(tmp_path.iterdir()) == []
