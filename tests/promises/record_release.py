"""Write `released/` from a release. In a checkout of it: python PATH/TO/record_release.py

The small files are that release's own work, from its simulator. `surface.json` lists what it offered.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path.cwd()))
sys.path.append(str(Path(__file__).parent))

from surface import FRAME_FILES, flags, offered

from tests import test_station  # As it was laid out in that release.
from tests.support import run_command

RELEASED = Path(__file__).parent.resolve() / "released"
os.environ["PYTHONPATH"] = str(Path.cwd())
os.chdir(tempfile.mkdtemp())

for downlink, (name, seconds) in FRAME_FILES.items():
    rate = "48k" if downlink == "dsb" else "2.4M"
    flight = "--downlink", downlink, "--duration", seconds, "--write-tle", f"{downlink}.tle"
    run_command("simulate", f"{downlink}.cu8", *flight, "--rate", rate, "--ebn0", 16)
    run_command(f"{downlink}.cu8", "-o", downlink, "--products", "none")
    (RELEASED / downlink).mkdir(parents=True)
    for each in (f"{downlink}/{name}", f"{downlink}/report.json", f"{downlink}.tle"):
        shutil.copy(each, RELEASED / downlink)
with Path("dsb.cu8").open("rb") as samples:
    run_command("-", "--rate", "48k", "--record", RELEASED / "recorded.cu8", stdin=samples)
(RELEASED / "station.toml").write_text(
    "\n".join(
        line.removeprefix("# ")
        for line in run_command("station", "--example", "settings").stdout.splitlines()[2:]
    )
)
test_station.MINIMAL = 'products = "none"\n' + test_station.MINIMAL
test_station.run_station(test_station.World(test_station.FLIGHT.start_s - 3600, [True, False]))
shutil.copytree("passes", RELEASED / "passes")
surface = {"flags": flags(), **{downlink: offered(RELEASED, downlink) for downlink in FRAME_FILES}}
lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface.items())
(RELEASED / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
