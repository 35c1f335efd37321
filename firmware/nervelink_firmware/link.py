"""How much of the Ethernet link the streams take."""

from .clocks import FRAME_HZ
from .protocol import DATA_HEADER, FRAMES_PER_ROW, ROWS, Stream, row_spacing

#: Of 100 Mb/s. The rest is kept for events, replies and rows that are sent again.
USABLE_BITS_PER_S = 95_000_000

#: Preamble, Ethernet header, IP header, UDP header, FCS and the gap after the frame.
_WIRE_BYTES = 8 + 14 + 20 + 8 + 4 + 12


def load_bits_per_s(streams: int, *, decimation: int, packet_samples: int) -> float:
    """What a run puts on the wire. Bit n of ``streams`` is stream n."""
    load = 0.0
    for stream, frames in row_spacing(decimation).items():
        if frames and streams >> stream & 1:
            rows = packet_samples if stream is Stream.SAMPLES else ROWS[stream].per_packet
            row_bytes = ROWS[stream].size + (_WIRE_BYTES + DATA_HEADER.size) / rows
            load += 8 * row_bytes * FRAME_HZ / frames
    return load


def fits(streams: int, *, decimation: int, packet_samples: int) -> bool:
    load = load_bits_per_s(streams, decimation=decimation, packet_samples=packet_samples)
    return load <= USABLE_BITS_PER_S


def explain(streams: int, *, decimation: int, packet_samples: int) -> str:
    """Why these settings do not fit, and what would."""
    load = load_bits_per_s(streams, decimation=decimation, packet_samples=packet_samples)
    least = packet_samples
    while not fits(streams, decimation=decimation, packet_samples=least):
        least += 1
    names = " and ".join(
        stream.name.lower().replace("_", " ") for stream in FRAMES_PER_ROW if streams >> stream & 1
    )
    return (
        f"{FRAME_HZ / decimation / 1000:g} kS/s in packets of {packet_samples}, with the "
        f"{names}, would take {load / 1e6:.1f} Mb/s of the link's {USABLE_BITS_PER_S / 1e6:g}. "
        f"Raise packet_samples to {least} or more."
    )
