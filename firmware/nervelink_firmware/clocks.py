"""The system clock, and the frame: the unit of time for samples, pulses and events."""

SYSTEM_HZ = 80_000_000
FRAME_HZ = 2_000_000
CLOCKS_PER_FRAME = SYSTEM_HZ // FRAME_HZ
FRAMES_PER_MS = FRAME_HZ // 1000
FRAMES_PER_US = FRAME_HZ // 1_000_000
