import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._study import journal
from scieof_xr._study.replication import replicate

# The scripts import their neighbours, as they can when they are run.
sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
import paper_figure
import paper_merra2
import paper_simulations
from reporting import published


@pytest.fixture
def path(tmp_path):
    return tmp_path / "results" / "simulations.jsonl"


@pytest.fixture
def run(path, capsys):
    def run(*arguments):
        small = ["--sizes", "100", "--simulations", "A", "--methods", "eof"]
        paper_simulations.main([*small, "--results", str(path), *arguments])
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("variant", ["paper_rbf_6", "paper_mrts_10", "mesa", "scieof_observed"])
def test_a_replication_has_every_score(variant):
    scores = replicate("D", 60, 20, 0, variant, 0, False)
    assert set(scores) == {*paper_simulations.METRICS, "seconds"}
    assert all(0 < value < np.inf for value in scores.values())
    if not variant.startswith("paper"):
        assert 0.6 < scores["rpmse"] < 1.1  # nu alone gives 0.7, and with the noise 1.22
        assert scores["grassmann_space"] < 1


def test_the_table_sets_mean_and_error_beside_the_published_figure(run, path):
    text = run("--replications", "2")
    a, b = (record["rpmse"] for record in journal.read(path)[1])
    assert a != b
    assert f"| eof | {(a + b) / 2:.2f} ± {abs(a - b) / 2:.2f} (2) / 1.83 (0.61) |" in text
    before = path.read_bytes()
    assert run("--report", "--replications", "9") == text
    assert run("--minutes", "0", "--replications", "9") == text
    assert path.read_bytes() == before


def test_the_means_are_saved_in_the_form_of_the_kept_table(run, path, tmp_path):
    run("--replications", "2", "--csv", str(tmp_path / "means.csv"))
    a, b = (record["rpmse"] for record in journal.read(path)[1])
    saved = pd.read_csv(tmp_path / "means.csv", comment="#")
    assert list(saved) == list(
        pd.read_csv(paper_figure.HERE / "paper_simulations.csv", comment="#")
    )
    *labels, mean, error = saved.iloc[0]
    assert labels == ["A", 100, 20, "rpmse", "eof"]
    assert [mean, error] == pytest.approx([(a + b) / 2, abs(a - b) / 2], rel=1e-3)


def test_the_figure_sets_the_kept_scores_beside_the_published_ones():
    _, _, panel, _, europe, _ = paper_figure.draw().axes
    assert list(europe.lines[-1].get_ydata()) == [1.33, 0.83, 0.70]
    lines = {line.get_label(): list(line.get_ydata()) for line in panel.lines}
    assert lines["MESA Air"] == [1.40, 5.52, 19.68, 74.37, 47.79]
    assert lines["MESA Air, published"] == [2.95, 10.11, 25.67, 51.38, 21.34]


def test_a_torn_file_resumes_to_the_same_tables_in_parallel(run, path):
    text = run()
    path.write_bytes(path.read_bytes()[:-20])
    assert len(journal.read(path)[1]) == 2
    assert run("--jobs", "2") == text
    assert len(journal.read(path)[1]) == 3


def test_settings_are_never_mixed(run, path):
    with pytest.raises(SystemExit, match="No such file"):
        run("--report")
    run("--minutes", "0")
    for other in (["--seed", "1"], ["--hold-ends"]):
        with pytest.raises(SystemExit, match="same settings"):
            run(*other)
    path.write_text("precious")
    with pytest.raises(SystemExit, match="not a results file"):
        run()
    assert path.read_text() == "precious"


def test_replications_are_the_outermost_loop():
    tasks = paper_simulations.pending(paper_simulations.parse([]), [])
    assert [task.replication for task in tasks] == [0] * 180 + [1] * 180 + [2] * 180


def test_the_published_figures_are_complete():
    figures = published(paper_simulations.HERE / "published.csv")
    assert len(figures) == 4 * 5 * 4 * 5 + 7 * 2 * 5 + 12
    assert figures["C", 5000, 200, "rpmse", "mesa"] == "21.34 (6.58)"


@pytest.mark.filterwarnings("ignore::scieof_xr.SCIEOFWarning")
def test_the_merra2_experiment_on_a_merged_file(tmp_path, capsys):
    rng = np.random.default_rng(0)
    time = xr.date_range("2020-01-01T00:30", periods=24, freq="3h")
    ds = xr.Dataset(coords={"time": time, "lat": np.arange(40.0, 48), "lon": np.arange(8.0)})
    ds["FRLAND"] = xr.where(ds.lon > 1, 1.0, ds.lon * 0.3) + 0 * ds.lat
    ds["SWGDN"] = ("time", "lat", "lon"), rng.uniform(0, 300, (24, 8, 8))
    ds["T2M"] = 280 + 0.01 * ds.SWGDN - ds.lat / 2 + np.sin(ds.time.dt.day + ds.lon / 3)
    ds.to_netcdf(tmp_path / "merged.nc")
    arguments = [
        str(tmp_path / "merged.nc"),
        "--methods",
        "eof",
        "mesa",
        "--figures",
        str(tmp_path),
        "--csv",
        str(tmp_path / "scores.csv"),
    ]
    paper_merra2.main(arguments)
    text = capsys.readouterr().out
    assert "| method | n = 48 |" in text
    assert f"| eof | {pd.read_csv(tmp_path / 'scores.csv', comment='#')['mean'][0]:.2f} |" in text
    b = next(line for line in text.splitlines() if line.startswith("| SWGDN")).split(" | ")[2]
    assert float(b) == pytest.approx(0.01, rel=0.2)
    assert len(list(tmp_path.glob("merra2_*.png"))) == 2
    cells = paper_merra2.load_cells(paper_merra2.parse(arguments))
    assert paper_merra2.subsample(cells, 48, 0).land_fraction.min() > 0.5
    assert paper_merra2.subsample(cells, 56, 0).land_fraction.min() < 0.5
    with pytest.raises(sx.InputError, match="too many"):
        paper_merra2.subsample(cells, 57, 0)
