"""`spatialreg-env inspect`, on synthetic files."""

import shlex

import pytest

from spatialreg_env.cli import main
from spatialreg_env.commands.arguments import parser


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
    assert "spatialreg-env assess" not in output
