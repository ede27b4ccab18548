import json

import pytest
from PIL import Image

from doicbf_gym.cli import main


def paper(folder, status):
    with pytest.raises(SystemExit) as stop:
        main(["paper", "--out", str(folder)])
    assert stop.value.code == status


def test_it_draws_the_figures_and_prints_the_numbers_that_it_stores(tmp_path, capsys):
    (tmp_path / "numbers.json").write_text('{"format": "doicbf-gym paper"}')  # An earlier run's
    paper(tmp_path, 0)
    printed, runs = capsys.readouterr().out, json.loads((tmp_path / "numbers.json").read_text())["runs"]
    assert runs["acc-icbf"]["final_h"] == pytest.approx(-57.5, rel=0.02)
    assert runs["acc-doicbf"]["final_estimate"] == pytest.approx(2)
    assert runs["table-unguarded"]["least_h"] < -20 < 0 <= runs["table-guarded"]["least_h"]
    assert runs["table-unguarded"]["infeasible_share"] > 0.2
    assert runs["bicycle-unfiltered"]["least_distance"] < 1 < runs["bicycle-doicbf"]["least_distance"]
    assert runs["ram-unfiltered"]["least_distance"] < 1 <= runs["ram-guarded"]["least_distance"]
    for numbers in runs.values():
        assert f"{next(iter(numbers.values())):.3f}" in printed
    for name in ("acc", "bicycle", "guard"):
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        with Image.open(tmp_path / f"{name}.png") as figure:
            assert (0x1F, 0x6F, 0xD0) in {colour for _, colour in figure.convert("RGB").getcolors(1 << 24)}


@pytest.mark.parametrize(("mine", "out"), [("acc.png", ""), ("numbers.json", ""), ("file", "file")])
def test_it_leaves_other_peoples_files_alone(tmp_path, capsys, mine, out):
    (tmp_path / mine).write_text("[1]")
    paper(tmp_path / out, 2)
    assert mine in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["[1]"]
