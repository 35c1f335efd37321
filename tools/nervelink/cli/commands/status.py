"""``nervelink status``."""

import json
from dataclasses import asdict
from typing import Any

import typer

from nervelink_firmware.chips import load_chip
from nervelink_firmware.registers import NET_COUNTERS, RunState

from ...client.climate import Climate
from ...client.device import Device, connect
from ...client.registers import ERROR_COUNTERS
from .. import options
from ..devices import describe_board, settings_rows
from ..output import show
from ..remembered import Memory


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.LIVE)(status)


def status(
    device: options.DeviceAddress, chip: options.ChipFile = None, as_json: options.AsJson = False
) -> None:
    """Show a board's link, chips, settings, counters and faults. Its owner is not disturbed."""
    with connect(device, chip=load_chip(chip), own=False) as board:
        report = _report(board)
        remembered = Memory(board).load().content
    if as_json:
        print(
            json.dumps(report | {"remembered": remembered.model_dump(exclude_none=True)}, indent=2)
        )
        return
    chip_state, counters = report["chip"], report["counters"]
    rows = {
        "board": describe_board(board.identity),
        "link": f"{board.name}, MAC {board.identity.mac}, "
        f"round trip {report['link']['round_trip_ms']:g} ms",
        "state": f"{'in use' if report['owned'] else 'free'}, {report['run_state']}",
        "chip": f"answers; MISO sampled at tap {chip_state['spi_tap']}, "
        f"in a window of {chip_state['spi_window']}"
        if chip_state["found"]
        else "does not answer",
        "stimulator": _describe_stimulator(report["stimulator"]),
        **(settings_rows(board.settings) if report["settings"] else {}),
        **({"climate": str(Climate(**report["climate"]))} if report["climate"] else {}),
        "remembered": str(remembered) or "nothing: a recording starts from the defaults",
        "frames": ", ".join(
            f"{counters[f'frames_{name}']:,} {name.replace('_', ' ')}" for name in NET_COUNTERS
        ),
        "faults": "; ".join(report["faults"]) or "none",
    }
    show(rows)


def _describe_stimulator(state: dict[str, Any]) -> str:
    if state["armed"]:
        doing = "ARMED, and stimulating" if state["active"] else "ARMED"
    else:
        doing = f"disarmed ({state['disarmed_by']})" if state["disarmed_by"] else "disarmed"
    return f"{doing}; the arm switch is {'closed' if state['switch_closed'] else 'open'}"


def _report(board: Device) -> dict[str, Any]:
    values = board.registers.read_all()
    counters = [*(f"frames_{name}" for name in NET_COUNTERS), "bad_datagrams"]
    faults = [f"{values[name]:,} {text}" for name, text in ERROR_COUNTERS.items() if values[name]]
    if values["spi_mismatch"]:
        faults.append("the recording chip answers, but not as described: run `nervelink selftest`")
    elif not values["chip_found"]:
        faults.append("the recording chip does not answer: check its power and its SPI cable")
    stimulator = board.stimulator.status()
    if stimulator.fault:
        faults.append(f"{stimulator.fault}: {stimulator.remedy[0].lower()}{stimulator.remedy[1:]}")
    same_chip = values["chip_id"] == board.chip.fingerprint
    if not same_chip:
        faults.append("it was built for another chip description: pass that one as --chip")
    climate = board.test_board.climate(wait=True) if board.test_board.present else None
    if climate and climate.danger:
        faults.append(f"{climate.danger}: stimulation cannot be armed")
    settings, leases = board.settings, values["leases" if values["stim_revision"] else "claims"]
    return {
        "link": {"address": board.name, "round_trip_ms": round(1000 * board.round_trip_s, 2)},
        "gateware": asdict(board.identity),
        "owned": bool(values["owned"]),
        "run_state": RunState(values["run_state"]).name.lower(),
        "chip": {
            "found": bool(values["chip_found"]),
            "spi_tap": values["spi_tap"],
            "spi_window": values["spi_window"],
        },
        "stimulator": asdict(stimulator),
        "settings": asdict(settings) | {"rate_hz": settings.rate_hz} if same_chip else None,
        "climate": climate and asdict(climate),
        "counters": {name: values[name] for name in counters} | {"claims": leases},
        "faults": faults,
    }
