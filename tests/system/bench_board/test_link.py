import numpy as np
import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from nervelink import NervelinkError
from nervelink_firmware import link, protocol
from nervelink_sim.choice import ENGINES
from tests.system.bench_board.rig import bench, streamed

ALL_STREAMS = 0b1110
#: Preamble, FCS and the gap between frames.
AROUND_FRAME_BYTES = 8 + 4 + 12


def test_three_streams_at_the_links_limit_come_whole_without_being_asked_for_again(monkeypatch):
    results, seconds = {}, 0.01  # five times what the board can hold of bits and test point
    for name in ENGINES:
        with bench(name) as (device, engine):
            sent, advance = [], engine.advance

            def noted(frames, sent=sent, advance=advance):
                sent.extend(datagrams := advance(frames))
                return datagrams

            device.configure(decimation=25, packet_samples=5)
            device.registers["warmup_frames"] = 10
            device.test_board.set_sine(3000, 0.001)
            device.test_board.route(test_input="input", point="low-pass")
            monkeypatch.setattr(engine, "advance", noted)
            results[name], events = streamed(device, seconds)
            assert events == []
    np.testing.assert_equal(results["rtl"], results["model"])
    assert [len(each) for each in results["rtl"].values()] == [800, 800, 20_000, 19_984]

    overhead = len(Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / IP() / UDP())
    packets = [(protocol.DATA_HEADER.unpack(data), len(data)) for data, _ in sent]
    load = 0
    for stream in (1, 2, 3):
        its = [
            (h, size) for h, size in packets if h["kind"] == protocol.DATA | stream and h["rows"]
        ]
        firsts = [header["sequence"] for header, _ in its]
        # The end of the run may overtake the last packets, which the host then asks for too.
        early = sorted(set(firsts))[:-3]
        assert [first for first in firsts if first in early] == early
        header, size = its[0]
        packets_per_s = 2e6 / (header["rows"] * header["frames_per_row"])
        load += 8 * (size + overhead + AROUND_FRAME_BYTES) * packets_per_s
    assert link.load_bits_per_s(ALL_STREAMS, decimation=25, packet_samples=5) == pytest.approx(load)
    assert load > 94e6


@pytest.mark.parametrize("name", ENGINES)
def test_board_refuses_to_start_or_go_on_past_the_link_and_host_explains(name):
    with bench(name) as (device, _):
        device.configure(decimation=25, packet_samples=1)
        device.registers["warmup_frames"] = 10
        with pytest.raises(NervelinkError, match=r"bits and test point, .*144\.4 Mb/s.* to 5 or"):
            device.stream(0.001, raw_bits=True, test_point=True)
        assert device.registers["run_state"] == 0
        assert sum(map(len, device.stream(0.0005))) == 40

        device.configure(decimation=125)
        with device.stream(raw_bits=True):
            with pytest.raises(NervelinkError, match="80 kS/s in packets of 1, with the bits,"):
                device.configure(decimation=25)
            device.configure(decimation=25, packet_samples=2)
            with pytest.raises(NervelinkError, match="Raise packet_samples to 2"):
                device.configure(packet_samples=1)
            device.registers["decimation"] = 125  # which the filter has yet to take
            with pytest.raises(NervelinkError, match="Write filter_load first"):
                device.registers["packet_samples"] = 1
            device.registers.write({"filter_load": 1, "packet_samples": 1})
        device.configure(decimation=25)
