"""Recognition of every downlink, and SeaStar's contingency mode."""

import shutil
import subprocess

import numpy as np
import pytest

from framing import hdlc
from seastar_sdr import ReceiveError, receive
from seastar_sdr.downlinks import DOWNLINKS
from seastar_sdr.simulator.radio.channel import RadioChannel, transmit
from seastar_sdr.simulator.recording import Scenario
from seastar_sdr.simulator.spacecraft.contingency import to_bits
from tests.support import shared


def recording(name, duration_s=1.5, **channel):
    scenario = Scenario(name, duration_s)
    chunks = transmit(
        scenario.bits(),
        DOWNLINKS[name].framing.bit_rate_hz,
        RadioChannel(lead_s=0.3, tail_s=0.3, **channel),
    )
    return np.concatenate(list(chunks)), list(scenario.frames())


@pytest.mark.parametrize("swap_iq", [False, True])
@pytest.mark.parametrize("name", ["seastar", "meteor", "noaa", "dsb"])
def test_each_is_recognised_at_0_db_in_either_polarity(name, swap_iq):
    iq, sent = recording(name, ebn0_db=0, swap_iq=swap_iq)
    reception = receive(iq, rate_hz=2.4e6)
    assert (reception.downlink, len(reception.frames)) == (name, len(sent))


def test_a_forced_downlink_is_the_only_one_tried():
    with pytest.raises(ReceiveError, match="leave out --downlink"):
        receive(recording("meteor", 0.5)[0], rate_hz=2.4e6, downlink="seastar")
    forced = receive(recording("noaa", 0.5)[0], rate_hz=2.4e6, downlink="seastar")
    assert forced.downlink == "seastar" and "do not identify" in forced.report["warnings"][0]


@pytest.mark.parametrize(
    "channel",
    [
        {"carrier_hz": 230e3, "drift_hz_per_s": -600, "swap_iq": True},
        {"carrier_hz": -230e3, "dc": 3, "spur": 1},
        {"carrier_hz": 0},
        {"rate_hz": 250e3, "carrier_hz": 20e3},
    ],
)
def test_contingency_packets_all_come_out(channel):
    iq, sent = recording("contingency", ebn0_db=13, **channel)
    reception = receive(iq, rate_hz=channel.get("rate_hz", 2.4e6))
    assert reception.downlink == "contingency" and reception.frames == [
        packet.tobytes() for packet in sent
    ]


def test_on_a_weak_link_only_sound_packets_come_out():
    iq, sent = recording("contingency", 3, rate_hz=480e3, ebn0_db=6.5)
    got = receive(iq, rate_hz=480e3).frames
    assert 10 < len(got) < len(sent) and set(got) <= {packet.tobytes() for packet in sent}


def test_at_0_db_no_packet_survives_but_the_signal_is_named():
    with pytest.raises(ReceiveError, match="57,690 bit/s was found"):
        receive(recording("contingency", rate_hz=480e3, ebn0_db=0)[0], rate_hz=480e3)


def test_hdlc_check_value_chunking_and_a_change_of_polarity():
    assert hdlc.checksum(b"123456789") == (0x906E).to_bytes(2, "little")
    packets = [
        np.full(n, byte, np.uint8) for n, byte in ((9, 0xFF), (300, 0x7E), (2, 0), (40, 0x3F))
    ]
    llr = np.concatenate(
        [
            sign * (40 * to_bits(p).astype(np.int8) - 20)
            for p, sign in zip(packets, (1, 1, -1, -1), strict=True)
        ]
    )
    for size in (1, 77, llr.size):
        deframer = hdlc.new_deframer()
        got = [
            frame
            for first in range(0, llr.size, size)
            for frame in deframer.process(llr[first : first + size])
        ]
        assert [frame.words.tobytes() for frame in got] == [packet.tobytes() for packet in packets]


def test_the_reference_recording_gives_its_42_packets(cli):
    expected = [
        bytes.fromhex(line) for line in shared("contingency_reference.txt").read_text().split()
    ]
    assert cli(shared("contingency_reference_480k.cs16"), "-o", "out").status == 0
    assert receive("out/frames.pcap").frames == expected and len(expected) == 42


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_wireshark_opens_the_packets(cli):
    cli("simulate", "a.cs16", "--downlink", "contingency", "--duration", 0.5, "--rate", "480k")
    assert cli("a.cs16", "-o", "out").status == 0
    command = [
        "tshark",
        "-n",
        "-r",
        "out/frames.pcap",
        "-T",
        "fields",
        "-e",
        "frame.time_epoch",
        "-e",
        "data.data",
    ]
    rows = [
        row.split()
        for row in subprocess.run(
            command, capture_output=True, text=True, check=True
        ).stdout.splitlines()
    ]
    scenario = Scenario("contingency", 0.5)
    assert [data for _, data in rows] == [packet.tobytes().hex() for packet in scenario.frames()]
    assert float(rows[0][0]) == pytest.approx(scenario.flight().start_s, abs=0.002)
