"""What `railmon why` says and draws."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from monitor.site.notation import Notation
from monitor.status.coverage import line_parts, part_at
from monitor.status.diagnosis import diagnose_position
from monitor.status.stretches import grade_stretches, is_continuous
from monitor.study import Study
from monitor.study.output import replacing
from monitor.times import iso
from monitor.web.scene import PlaceView
from processing.errors import InputError

PICTURES = (".png", ".svg", ".pdf")
MOST_EXPLAINED = 5


def explain(state: Path, position_m: float | None, time: str | None, out: Path | None) -> Iterator[str]:
    """The lines to print: of one position and one of its passages, or else of the whole line."""
    if out is not None and out.suffix.lower() not in PICTURES:
        raise InputError(f"Give --out a name that ends in {', '.join(PICTURES)}.")
    with Study(state) as study:
        if position_m is not None and (parts := line_parts(study.reader)):
            say, part = Notation.of(study.site), part_at(parts, position_m)
            if part is None:
                line = say.stretch(parts[0].from_m, parts[-1].to_m)
                raise InputError(f"{say.place(position_m)} is not on the line, which runs from {line}.")
            if part.position_m is None:
                yield f"At {say.place(position_m)}: {part.explained(say)}"
                if out is not None:
                    raise InputError(f"{out} was not written. No record is kept where there is no position.")
                return
            position_m = part.position_m
        whole_line = position_m is None and time is None and len(study.positions_m) > 1
        scene = PlaceView(study, study.position(study.positions_m[0] if whole_line else position_m))
        if time is not None:
            scene.passage_ns = scene.say.parse_time(time)
        yield from _of_line(scene) if whole_line else _of_position(scene)
        if out is not None:
            if lack := _waterfall_remark(scene) if whole_line else scene.picture_remark:
                raise InputError(f"{out} was not written. {lack}")
            _draw(scene, ("waterfall",) if whole_line else ("record", "fk"), out)
            yield f"Wrote {out}."


def _of_line(scene: PlaceView) -> Iterator[str]:
    reader, say = scene.reader, scene.say
    if is_continuous(reader):
        yield "Continuous mode follows no vehicles: each passage is an interval of noise."
    yield from (f"{say.stretch(part.from_m, part.to_m)}: {part.meaning}." for part in grade_stretches(reader))
    found = [(at, why) for at in scene.study.positions_m if (why := diagnose_position(reader, at)) is not None]
    yield from (f"At {say.place(at)}: {why}" for at, why in found[:MOST_EXPLAINED])
    yield f"{len(found)} of {len(scene.study.positions_m)} positions have no picks now. Give --position to see one."


def _of_position(scene: PlaceView) -> Iterator[str]:
    (position, passage), shown = scene.diagnoses, scene.shown_passage
    yield f"At {scene.say.place(scene.at)}: {position or 'The newest window has picks.'}"
    if scene.time_remark:
        yield scene.time_remark
    if shown is not None and (passage is None or passage != position or scene.passage_ns is not None):
        yield f"The passage of {iso(shown['time'], 'seconds')}: {passage or 'It was stacked.'}"


def _waterfall_remark(scene: PlaceView) -> str:
    """A sentence, if the waterfall would be empty."""
    from monitor.web.figures.fibre import waterfall_pictures

    return (
        "" if waterfall_pictures(scene)[1] else "The waterfall is made of passages' records, and no recent one is kept."
    )


def _draw(scene: PlaceView, names: tuple[str, ...], out: Path) -> None:
    from monitor.web.figures import fibre
    from monitor.web.figures.canvas import render_row

    with replacing(out) as draft:
        draft.write_bytes(render_row([getattr(fibre, name) for name in names], scene, out.suffix[1:].lower()))
