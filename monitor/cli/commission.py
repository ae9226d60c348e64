from __future__ import annotations

from pathlib import Path

import click

from monitor.cli.operator import Place

_FILE = click.Path(path_type=Path)


@click.command("commission")
@click.argument("shots", metavar="[SHOT]...", nargs=-1, type=_FILE)
@click.option("--state", metavar="DIR", type=_FILE, help="The site's state folder. Its daemon may keep running.")
@click.option(
    "--position", type=Place(), help="On a long line, the place to judge in detail, such as the middle of the survey."
)
@click.option(
    "--survey-site",
    metavar="SITE",
    type=_FILE,
    help="A site file for the survey's own spread, where the positions in the shots' headers are missing or wrong.",
)
@click.option("--out", metavar="FILE", type=_FILE, help="Write the report as HTML too, with the dispersion images.")
@click.option("--bundle", metavar="FILE", type=_FILE, help="Write a small ZIP archive that someone else can replay.")
@click.option("--anonymous", is_flag=True, help="Leave names and chainage out of the report and the bundle.")
@click.option("--replay", metavar="FILE", type=_FILE, help="Pick and judge a bundle again, in place of a state folder.")
def command(
    shots: tuple[Path, ...],
    state: Path | None,
    position: float | None,
    survey_site: Path | None,
    out: Path | None,
    bundle: Path | None,
    anonymous: bool,
    replay: Path | None,
) -> None:
    """After the first trains, say whether this installation can be trusted.

    Each line passes or says what to change, and the status is 1 if any fails. Give the files or folders of a hammer
    survey on the same ground, since nothing else can show a wrong spacing or a line that is back to front.
    """
    if (state is None) == (replay is None):
        raise click.UsageError("Give either --state or --replay.")
    if replay and (shots or survey_site or bundle or anonymous or position is not None):
        raise click.UsageError("A bundle is replayed as it is, so --replay goes only with --out.")
    if survey_site and not shots:
        raise click.UsageError("--survey-site needs the survey's shots.")
    given = [path.resolve() for path in (*shots, survey_site, replay, out, bundle) if path]
    if any(given.count(path.resolve()) > 1 for path in (out, bundle) if path):
        raise click.UsageError("--out and --bundle each need a name that no other file here has.")

    from monitor.daemon.logs import log_only_trouble
    from monitor.jobs.commission.bundle import compare_picks, read_bundle, write_bundle
    from monitor.jobs.commission.checks import conclusion, judge
    from monitor.jobs.commission.evidence import gather_evidence
    from monitor.jobs.commission.report import report_html, report_lines
    from monitor.site import load_site
    from monitor.store import Reader
    from monitor.study.output import replacing

    log_only_trouble()
    if replay is not None:
        evidence = read_bundle(replay)
    else:
        assert state is not None
        own = None if survey_site is None else load_site(survey_site)
        with Reader(state) as reader:
            evidence = gather_evidence(reader, position, shots, own, anonymous=anonymous)
    lines = judge(evidence)
    for text in report_lines(evidence, lines):
        click.echo(text)
    html = report_html(evidence, lines) if out or bundle else ""
    if out is not None:
        with replacing(out) as draft:
            draft.write_text(html, encoding="utf-8")
        click.echo(f"Wrote {out}.")
    if bundle is not None:
        write_bundle(evidence, html, bundle)
        click.echo(f"Wrote {bundle}. Replay it with `railmon commission --replay {bundle.name}`.")
    same = True
    if replay is not None:
        same, sentence = compare_picks(evidence)
        click.echo(sentence)
    if conclusion(lines)[0] == "fail" or not same:
        raise click.exceptions.Exit(1)
