"""`spatialreg-env inspect`, on synthetic files."""

import shlex

import pytest

import spatialreg_env as sre
from spatialreg_env.cli import main
from spatialreg_env.commands.arguments import parser
from tests.support import external


@pytest.fixture
def inspected(tmp_path, capsys):
    def inspect(lines, *flags):
        path = tmp_path / "synthetic samples.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        assert main(["inspect", str(path), *flags]) == 0
        return capsys.readouterr().out

    return inspect


def next_command(output):
    return parser().parse_args(shlex.split(output.splitlines()[-1])[1:])


def test_a_wide_table_is_described_past_a_faulty_column(inspected):
    lines = [
        "Sample ID,lon,lat,Cd (mg/kg),Cd_LOD,Pb",
        "1,9.1,48.1,ND,0.5,ND",
        "2,9.2,48.2,1.5,0.5,2.5",
        "3,9.3,48.3,4,0.5,3.5",
    ]
    output = inspected(lines)
    text = " ".join(output.split())
    assert "lon from 9.1 to 9.3" in text
    assert "EPSG:4326" in text
    assert "Cd mg/kg 3 1 0.5 4" in text
    assert "Not taken as measurements: Sample ID, Cd_LOD." in text
    assert "--detection-limits Pb=0.5" in text
    assert next_command(output).value == ["Cd"]
    output = inspected(lines, "--detection-limits", "Pb=0.5")
    assert "Pb - 3 1 0.5 3.5" in " ".join(output.split())
    assert next_command(output).detection_limits == ["Pb=0.5"]


def test_a_long_table_is_described_by_analyte(inspected):
    lines = ["x,y,Parameter,Result,Units", "1,2,Total lead,20,mg/kg", "3,4,Total lead,30,mg/kg"]
    output = inspected([*lines, "1,2,Hg,<5,ug/kg"], "--crs", "28992")
    text = " ".join(output.split())
    assert "Hg Result ug/kg 1 1 5 5 Total lead Result mg/kg 2 0 20 30" in text
    command = next_command(output)
    assert (command.value, command.crs) == (["Total lead"], "28992")
    assert command.file.exists()


def test_a_file_without_coordinates_gets_no_command(inspected):
    output = inspected(["Site,Cd", "A,1.5", "B,2.5"])
    assert "--coords" in output
    assert "--locations" in output
    assert "spatialreg-env assess" not in output


def test_places_apart_and_negative_non_detects(inspected, tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("Code,lon,lat,Use\n1,9.1,48.1,crop\n2,9.2,48.2,crop\n3,9.3,48.3,town")
    lines = [
        "Well,Sample type,Analyte,Result",
        "1,N,Cd,-0.5",
        "2,N,Cd,2",
        "3,N,Cd,9",
        "2,Spike,Cd,7",
    ]
    flags = ["--locations", str(sites), "--location-key", "Well", "Code", "--where", "Use=crop"]
    output = inspected(lines, *flags, "--negative", "non_detect")
    assert "Cd Result - 2 1 0.5 2" in " ".join(output.split())
    command = next_command(output)
    assert (command.locations, command.location_key) == (str(sites), ["Well", "Code"])
    assert (command.where, command.negative) == (["Use=crop"], "non_detect")


def test_the_command_for_casco_bay(capsys):
    results, places = (str(external(f"casco/casco_{part}.csv")) for part in ("metals", "loc"))
    assert main(["inspect", results, "--locations", places]) == 0
    output = capsys.readouterr().out
    assert "Mercury Result µg/g dry 230 14" in " ".join(output.split())
    assert next_command(output).locations == places


@pytest.mark.filterwarnings("ignore::spatialreg_env.errors.DataWarning")
@pytest.mark.parametrize("date", ["2020-03-0{}", "0{}/03/2020"])
def test_a_time_series_gets_the_call_that_reads_it(inspected, tmp_path, monkeypatch, date):
    output = inspected(["Date,A,B", *(f"{date.format(day)},{day}.5,3.5" for day in range(1, 9))])
    text = " ".join(output.split())
    assert "16 readings of 2 stations at 8 times" in text
    assert ("from 2020-03-01 to 2020-03-08" in text) == date.startswith("2020")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stations.csv").write_text("station,x,y\nA,1,2\nB,3,4")
    assert len(eval(output.splitlines()[-1].removeprefix("  series = "), {"sre": sre})) == 16
