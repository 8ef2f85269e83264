"""The tutorial's files and commands as they are printed, after its installation, on a coarser grid."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread
from support import ROOT


@pytest.mark.slow
@pytest.mark.launches
def test_the_tutorial_leads_to_an_origin_map(tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text("utf-8").partition("## 2.")[2]
    text = text.replace("[96, 48]", "[24, 12]").replace("[192, 96]", "[48, 24]")
    for name, content in re.findall(r"as `(\S+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(content)
    script = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=580
    )
    assert done.returncode == 0, done.stderr
    # The ball has passed through the middle, and drawn gas after it.
    assert float(re.search(r"started at x = (\S+)", done.stdout)[1]) < 0.9
    assert imread(tmp_path / "origins.png").std() > 0.1
    run, traced = (json.loads((tmp_path / name / "report/statistics.json").read_text()) for name in ("ball", "dense"))
    assert run["problems"] == traced["problems"] == []
    assert {"origin_1_gas.png", "mixing_1_gas.png", "dye_1_ball.png"} < set(run["figures"])
    assert traced["figures"][0] == "selection_tracks.png"
