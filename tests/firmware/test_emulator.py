import numpy as np

from nervelink_firmware.chips import load_chip
from nervelink_firmware.clocks import CLOCKS_PER_FRAME, FRAME_HZ
from nervelink_firmware.gateware.emulator import Tones
from tests.support.simulator import simulate

CHIP = load_chip().recording


def test_each_channel_has_its_electrodes_tone_at_100_uv_times_the_gain():
    settings = [
        # Gain code, bypass, electrodes, frames; the first outlasts half a cycle of the top tones.
        (0, 0, [8, 9, 10, 11, 12, 13, 14, 15], 240),
        (255, 0, [7, 0, 3, 3, 1, 2, 6, 15], 20),
        (100, 0, [0, 1, 2, 3, 4, 5, 6, 7], 20),
        (100, 1, [0, 1, 2, 3, 4, 5, 6, 7], 20),
    ]
    tones, errors = Tones(CHIP), []

    async def bench(ctx):
        frame = 0
        await ctx.tick()
        for code, bypass, electrodes, frames in settings:
            registers = dict(CHIP.defaults)
            CHIP.fields.gain.write(registers, code)
            CHIP.fields.bypass.write(registers, bypass)
            for field, pin in zip(CHIP.fields.electrode, electrodes, strict=True):
                field.write(registers, pin)
            for address, value in registers.items():
                ctx.set(tones.registers[address], value)
            peak_v = 100e-6 * (1 if bypass else 10 ** (CHIP.gains_db[code] / 20))
            for n in range(frames):
                await ctx.tick().repeat(CLOCKS_PER_FRAME)
                turns = (1500 + 250 * np.array(electrodes)) * frame / FRAME_HZ
                volts = np.array([ctx.get(output) for output in tones.o]) / 2**20
                frame += 1
                if n:
                    errors.append((abs(volts - peak_v * np.sin(2 * np.pi * turns)) - 2e-6) / peak_v)

    simulate(tones, bench)
    # Half a step of the table is π/1024 of the peak, and 2 µV is two bits of the output.
    assert np.max(errors) < 0.0045
