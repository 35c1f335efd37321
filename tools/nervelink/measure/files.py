"""Saves results in a folder."""

import json
from dataclasses import asdict
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from nervelink_firmware.chips import Chip
from nervelink_firmware.userfiles import toml_text

from ..client.device import Device
from ..drafts import check_new_folder
from .results import Gain, Result
from .summary import published_figures

RESULT, REPORT, CHIP = "result.json", "report.html", "chip.toml"


def save(folder: str | PathLike[str], device: Device, *results: Result) -> list[Path]:
    """Write ``result.json`` into a new or empty folder, and return every file written.

    One result comes with a picture. Several come with ``report.html``, and each stands under its
    name in ``result.json``. A gain adds ``chip.toml``: the device's description with that table.
    """
    from ..drafts import drafting
    from .plots import draw
    from .report import html_report

    check_new_folder(Path(folder))
    facts, alone = about(device), len(results) == 1
    content = results[0].as_json() if alone else {each.name: each.as_json() for each in results}
    texts = {RESULT: json.dumps({**content, "about": facts}, allow_nan=False) + "\n"}
    if not alone:
        texts[REPORT] = html_report(results, facts)
    for result in results:
        if isinstance(result, Gain):
            heading = f"# gain_table_db: the median of the channels, measured {facts['measured']}."
            tables = with_gains(device.chip, result).model_dump(mode="json")
            texts[CHIP] = f"{heading}\n\n{toml_text(tables)}"

    paths = [Path(folder, name) for name in [*texts, *[f"{results[0].name}.png"] * alone]]
    with drafting(*paths) as drafts:
        for draft in drafts:
            if draft.name in texts:
                draft.write_text(texts[draft.name], encoding="utf-8")
            else:
                draw(results[0], published_figures()).savefig(draft)
    return paths


def about(device: Device) -> dict[str, Any]:
    """Which board it is, and the time."""
    now = datetime.now().astimezone().isoformat(" ", "seconds")
    return {"measured": now, "device": device.name, **asdict(device.identity)}


def with_gains(chip: Chip, result: Gain) -> Chip:
    """``chip`` with the measured table, so that recordings give true microvolts."""
    table = np.nanmedian(result.gain_db, axis=0).clip(0, 100).round(3).tolist()
    tables = chip.model_dump()
    amplifier = tables["recording"]["amplifier"]
    amplifier.update(gain_table_db=table, lowest_gain_db=table[0], highest_gain_db=table[-1])
    amplifier["assumed"] = [name for name in amplifier["assumed"] if name != "gain_table_db"]
    return Chip.model_validate(tables)
