"""How long a sealed package stays dry.

Water leaks in at a rate that is proportional to the pressure still missing inside, so
``−ln(1 − inside / outside)`` grows evenly with time (Bisoni's thesis, equation 4.1). A leak test
gives that rate before implantation, and a humidity sensor gives it afterwards.
"""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nervelink_firmware.chips.bench_board import CELSIUS, HUMIDITY_PERCENT
from nervelink_firmware.errors import NervelinkError

from ..recording import Recording

ATMOSPHERE_MBAR = 1013.25
#: The pressure of water vapour in the body.
BODY_MBAR = 61.81
#: The leak rate of water for each unit of that of helium.
WATER_PER_HELIUM = 0.471
#: At one atmosphere, this much water condenses only below freezing.
LIMIT_PPM = 5000.0
YEAR_S = 365.25 * 24 * 3600
ZERO_C_K = 273.15
CONFIDENCE = 0.95
#: A long log is averaged down to this many points, since neighbouring readings err alike.
FIT_POINTS = 20


def life_from_leak_rate(
    helium_atm_cm3_s: float,
    volume_cm3: float,
    *,
    limit_ppm: float = LIMIT_PPM,
    outside_mbar: float = BODY_MBAR,
) -> float:
    """The years until a package, sealed dry at one atmosphere, holds ``limit_ppm`` of water."""
    if not (0 < helium_atm_cm3_s < math.inf and 0 < volume_cm3 < math.inf):
        raise NervelinkError(
            f"a leak of {helium_atm_cm3_s:g} atm·cm³/s into {volume_cm3:g} cm³ has no meaning. "
            "Give both as more than 0; if no leak was found, give the detector's limit."
        )
    time_constant_s = volume_cm3 / (WATER_PER_HELIUM * helium_atm_cm3_s)
    return time_constant_s * _limit_ingress(limit_ppm, outside_mbar) / YEAR_S


@dataclass(frozen=True, kw_only=True)
class HumidityTrend:
    """A log of humidity, carried forward. Years count from its last reading.

    Attributes
    ----------
    water_ppm : the water inside by then, as fitted.
    years_left : 0 if the limit is reached; infinite unless the rise stands out from the scatter.
    years_left_range : the same for the two ends of the rate's 95% confidence interval.
    rate_per_s : the leak rate of water over the volume, as fitted.
    """

    water_ppm: float
    years_left: float
    years_left_range: tuple[float, float]
    rate_per_s: float

    def helium_atm_cm3_s(self, volume_cm3: float) -> float:
        """The result of a helium leak test that would explain the trend."""
        return self.rate_per_s * volume_cm3 / WATER_PER_HELIUM


def humidity_trend(
    time_s: ArrayLike,
    humidity_percent: ArrayLike,
    temperature_c: ArrayLike,
    *,
    limit_ppm: float = LIMIT_PPM,
    outside_mbar: float = BODY_MBAR,
) -> HumidityTrend:
    """Fit readings from inside the package, in any order. One temperature may serve for all."""
    from scipy import stats

    limit = _limit_ingress(limit_ppm, outside_mbar)
    times_s, percent, celsius = _readings(time_s, humidity_percent, temperature_c)
    kelvin = celsius + ZERO_C_K
    # Sealed gas gains pressure as it warms, which must not pass for a leak.
    water_mbar = percent / 100 * saturation_mbar(celsius) * kelvin.mean() / kelvin
    if water_mbar.max() >= outside_mbar:
        raise NervelinkError(
            f"the package holds {water_mbar.max():.1f} mbar of water, no less than the "
            f"{outside_mbar:g} mbar around it. It is flooded, or outside_mbar is too low."
        )
    points = [
        [part.mean() for part in np.array_split(values, min(FIT_POINTS, len(values)))]
        for values in (times_s - times_s[-1], -np.log1p(-water_mbar / outside_mbar))
    ]
    fit = stats.linregress(points[0], points[1])
    rate, ingress = float(fit.slope), float(fit.intercept)
    spread = float(
        np.nan_to_num(fit.stderr) * stats.t.ppf((1 + CONFIDENCE) / 2, len(points[0]) - 2)
    )

    def years(rate_per_s: float) -> float:
        if ingress >= limit:
            return 0.0
        return (limit - ingress) / rate_per_s / YEAR_S if rate_per_s > 0 else math.inf

    return HumidityTrend(
        water_ppm=-math.expm1(-ingress) * outside_mbar / ATMOSPHERE_MBAR * 1e6,
        years_left=years(rate if rate > spread else 0),
        years_left_range=(years(rate + spread), years(rate - spread)),
        rate_per_s=rate,
    )


def recorded_humidity_trend(
    *recordings: Recording, limit_ppm: float = LIMIT_PPM, outside_mbar: float = BODY_MBAR
) -> HumidityTrend:
    """Fit the "climate" events of one package's recordings, placed by when each was started."""
    readings = []
    for recording in recordings:
        started_s = datetime.fromisoformat(recording.description["started"]).timestamp()
        readings += [
            (started_s + event.time_us / 1e6, event.humidity_percent, event.temperature_c)
            for event in recording.read_events("climate")
            if event.kind == "climate"
        ]
    time_s, percent, celsius = np.reshape(readings, (-1, 3)).T
    return humidity_trend(time_s, percent, celsius, limit_ppm=limit_ppm, outside_mbar=outside_mbar)


def saturation_mbar(temperature_c: ArrayLike) -> NDArray[np.float64]:
    """The vapour pressure over liquid water, by Buck's equation."""
    celsius = np.asarray(temperature_c, np.float64)
    return 6.1121 * np.exp((18.678 - celsius / 234.5) * celsius / (257.14 + celsius))


def _limit_ingress(limit_ppm: float, outside_mbar: float) -> float:
    outside_ppm = outside_mbar / ATMOSPHERE_MBAR * 1e6
    if not 0 < limit_ppm < outside_ppm:
        raise NervelinkError(
            f"a limit of {limit_ppm:g} ppm is never crossed with {outside_mbar:g} mbar of water "
            f"outside. Choose one between 0 and {outside_ppm:.0f} ppm."
        )
    return -math.log1p(-limit_ppm / outside_ppm)


def _readings(*columns: ArrayLike) -> NDArray[np.float64]:
    """Time, humidity and temperature as three rows, in order of time."""
    try:
        table = np.array(np.broadcast_arrays(*columns), np.float64).reshape(3, -1)
    except ValueError:
        raise NervelinkError(
            "the readings do not match up. Give as many numbers for humidity as for time."
        ) from None
    time_s, percent, celsius = table
    possible = np.isfinite(time_s)
    # All that an SHT25 can report counts: in a dry package, its error may well take it below 0%.
    for values, scale in ((percent, HUMIDITY_PERCENT), (celsius, CELSIUS)):
        possible &= values == np.clip(values, scale.lowest, scale.lowest + scale.span)
    if not possible.all():
        bad = possible.argmin()
        raise NervelinkError(
            f"reading {bad + 1}, {percent[bad]:g}% at {celsius[bad]:g} °C and {time_s[bad]:g} s, "
            "cannot have come from the sensor. Check the units, or leave it out."
        )
    if (times := len(np.unique(time_s))) < 3:
        raise NervelinkError(
            f"there are humidity readings from {times} moments. A trend needs at least 3."
        )
    return table[:, np.argsort(time_s)]
