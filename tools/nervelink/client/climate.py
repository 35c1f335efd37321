"""The climate inside the implant's package."""

from collections.abc import Mapping
from dataclasses import dataclass

from nervelink_firmware.chips.bench_board import CELSIUS, HUMIDITY_PERCENT
from nervelink_firmware.cores import SensorState


def reading(temperature: int, humidity: int) -> dict[str, float]:
    """The sensor's numbers in their units, to a little finer than it resolves."""
    return {
        "temperature_c": round(CELSIUS.value(temperature), 2),
        "humidity_percent": round(HUMIDITY_PERCENT.value(humidity), 2),
    }


@dataclass(frozen=True, kw_only=True)
class Climate:
    """What the sensor last said. The readings are None unless it is answering.

    Attributes
    ----------
    sensor : "waiting" for its first answer, "present", "missing" since power-up, or "lost".
    danger : why the board does not allow stimulation; None if the climate is no reason.
    """

    sensor: str
    temperature_c: float | None = None
    humidity_percent: float | None = None
    max_temperature_c: float
    max_humidity_percent: float
    danger: str | None

    @classmethod
    def of(cls, registers: Mapping[str, int]) -> "Climate":
        state = SensorState(registers["sensor_state"])
        now = reading(registers["temperature"], registers["humidity"])
        most = reading(registers["max_temperature"], registers["max_humidity"])
        dangers = ["the climate sensor has stopped answering"] * (state is SensorState.LOST)
        for name, key, unit in (
            ("temperature", "temperature_c", "°C"),
            ("humidity", "humidity_percent", "%RH"),
        ):
            if registers[name] > registers[f"max_{name}"]:
                dangers.append(
                    f"{now[key]:.2f} {unit} is above the limit of {most[key]:.1f} {unit}"
                )
        return cls(
            sensor=state.name.lower(),
            **(now if state is SensorState.PRESENT else {}),
            max_temperature_c=most["temperature_c"],
            max_humidity_percent=most["humidity_percent"],
            danger=", and ".join(dangers) or None,
        )

    def __str__(self) -> str:
        if self.temperature_c is None or self.humidity_percent is None:
            return "no reading yet" if self.sensor == "waiting" else f"the sensor is {self.sensor}"
        return (
            f"{self.temperature_c:.1f} °C, {self.humidity_percent:.1f} %RH "
            f"(limits {self.max_temperature_c:.1f} °C, {self.max_humidity_percent:.1f} %RH)"
        )
