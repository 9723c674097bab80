"""Running a campaign on a bench, with its log."""

from pathlib import Path

from drivers.bench import LimitError
from hil.benches.session import Session, log_path
from hil.files.text import PathLike
from hil.log.header import Labels
from hil.log.results import RunResult
from hil.settings.campaign_file import GivenCampaign
from hil.settings.device_table import check_table_target, save_device_table
from hil.settings.plan import Documents, Overrides, Plan
from hil.settings.toml_file import Given
from protocols.engine.guard import Guard
from protocols.engine.stages import run_stages

Ended = tuple[RunResult, BaseException | None]


def run(
    campaign: GivenCampaign,
    bench: Given,
    *,
    log: PathLike | None = None,
    overrides: Overrides = None,
    emulate: bool = False,
    chip: str = "",
    operator: str = "",
    notes: str = "",
) -> RunResult:
    """Run a campaign (a file, a dict, or a protocol function) on a bench (a file or a dict), and log it.

    A run that gives up or reaches a limit returns its result. A fault, an error in a protocol and Ctrl-C
    are raised, once the bench is safe and the log is closed.
    """
    plan = Documents.read(campaign, bench, overrides).plan()
    return result_or_raise(run_plan(plan, log_path(log), Labels(chip, operator, notes), emulate))


def result_or_raise(ended: Ended) -> RunResult:
    result, error = ended
    if error and not isinstance(error, LimitError):
        raise error
    return result


def run_plan(plan: Plan, log: Path, labels: Labels, emulate: bool, save_devices: Path | None = None) -> Ended:
    """Raises only if the run never began, and so has no log."""
    plan.check(emulate)
    if emulate:
        plan.bench.rack()
    if save_devices:
        check_table_target(save_devices)
    session, error = Session(plan.stages), None
    try:
        guard = Guard(session.open(plan.bench, log, labels, emulate))
        assert session.book is not None
        run_stages(guard, plan.stages, session.book)
        session.interrupts.closing = True
    except BaseException as raised:
        session.interrupts.closing, error = True, raised
    result, error = session.close(error)
    if result is None:
        assert error is not None
        raise error
    if save_devices and session.chip:
        save_device_table(session.chip.devices(), save_devices)
    return result, error
