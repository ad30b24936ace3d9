"""Write `released_73cb7bc/`. In a checkout of that commit: python PATH/TO/record_73cb7bc.py

The small files are that release's own work, from its simulator. `surface.json` lists what it offered.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path.cwd()))
sys.path.append(str(Path(__file__).parent))

from surface import FRAME_FILES, LATER_FRAME_FILES, api, flags, live_status, offered

from seastar_sdr.decoder.meteor.layout import MTVZA_BYTES
from seastar_sdr.decoder.metop.downlink import MHS_CHANNEL
from tests.support import run_command, simulated_frames

HERE = Path(__file__).parent.resolve()
RELEASED = HERE / "released_73cb7bc"
# Those that its manual lists. The others are the page's own.
STATUS_KEYS = (
    *("format_version", "state", "locked", "ebn0_db", "carrier_offset_hz", "frames"),
    *("bit_error_rate", "dropped_samples", "interference", "spectrum_db", "pointing"),
)
os.environ["PYTHONPATH"] = str(Path.cwd())
os.chdir(tempfile.mkdtemp())


def run(*arguments, **settings):
    result = run_command(*arguments, **settings)
    assert result.returncode == 0, result.stderr


def keep(folder, *names):
    (RELEASED / folder).mkdir(parents=True)
    for name in names:
        shutil.copy(Path(folder, name), RELEASED / folder)


def mtvza_packet(number):
    counts = (100 * number + np.arange(120)).astype("<i2")
    return bytes.fromhex("FB386A45FF") + bytes([number, 0, 0]) + counts.tobytes()


# An MHS scan takes three seconds to arrive. To keep the file small, the rest is cut short.
frames = simulated_frames("metop", 3)
is_early = np.arange(len(frames)) < 142
is_mhs = frames[:, 5] & 0x3F == MHS_CHANNEL
frames[is_early | is_mhs].tofile("metop.cadu")
run("metop.cadu", "-o", "metop", "--products", "sounder")
keep("metop", "frames.cadu", "report.json", "mhs.nc")

# The simulator sends no MTVZA, so packets are put into its frames.
frames = simulated_frames("meteor", 0.6)
stream = np.frombuffer(b"".join(map(mtvza_packet, range(2, 8))), np.uint8)
frames[:, MTVZA_BYTES] = np.pad(stream, (0, frames[:, MTVZA_BYTES].size - stream.size)).reshape(
    len(frames), -1
)
frames.tofile("meteor.cadu")
run("meteor.cadu", "-o", "meteor", "--date", "2026-06-21", "--products", "sounder")
keep("meteor", "frames.cadu", "mtvza.nc")

run("simulate", "dsb.cu8", "--downlink", "dsb", "--duration", 0.7, "--rate", "48k", "--ebn0", 16)
run("dsb.cu8", "--realtime", "--record", "archive/recorded.wav", "--products", "none")
run("archive", "-o", "decoded", "--products", "none")
for name in ("archive", "decoded"):
    shutil.copytree(name, RELEASED / name)

status = live_status()
surface = {"flags": flags(), "api": api(), "status": {key: status[key] for key in STATUS_KEYS}}
for downlink in LATER_FRAME_FILES:
    first_release = HERE / "released" if downlink in FRAME_FILES else RELEASED
    surface[downlink] = offered(first_release, downlink)
lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface.items())
(RELEASED / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
