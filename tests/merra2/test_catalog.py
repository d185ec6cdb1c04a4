from pathlib import Path

import pytest

intake = pytest.importorskip("intake")
pytest.importorskip("intake_xarray")

CATALOG = str(Path(__file__).parents[2] / "data_catalog.yaml")


@pytest.mark.parametrize(("entry", "name"), [("slv", "T2M"), ("flx", "PBLH"), ("rad", "SWGDN")])
def test_each_collection_opens_lazily(complete, monkeypatch, entry, name):
    monkeypatch.setenv("MERRA2_ROOT", str(complete.folder))
    with intake.open_catalog(CATALOG)[entry].to_dask() as ds:
        assert ds[name].chunks == ((24, 24, 24), (5,), (6,))
        complete.check(ds, name)


def test_the_constants_open(complete, monkeypatch):
    monkeypatch.setenv("MERRA2_ROOT", str(complete.folder))
    with intake.open_catalog(CATALOG)["constants"].to_dask() as ds:
        assert ds.SGH.sel(lat=2, lon=0).values.tolist() == [22]


def test_the_default_root_is_searched_with_its_subfolders(archive, monkeypatch):
    archive.day("slv", "2020-01-02", name="merra2/a/b/MERRA2_401.tavg1_2d_slv_Nx.20200102.SUB.nc")
    path = archive.day("slv", "2020-01-01", name="merra2/MERRA2_400.tavg1_2d_slv_Nx.20200101.nc4")
    Path(f"{path}.xml").write_text("<metadata/>")
    monkeypatch.delenv("MERRA2_ROOT", raising=False)
    monkeypatch.chdir(archive.folder)
    entry = intake.open_catalog(CATALOG)["slv"]
    assert entry.reader.data.url.startswith("merra2/")
    with entry.to_dask() as ds:
        assert ds.sizes["time"] == 48
        archive.check(ds, "T2M")
