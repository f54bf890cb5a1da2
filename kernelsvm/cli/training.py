"""train and tune."""

from dataclasses import replace
from typing import Any

from kernelsvm.cli.options import command
from kernelsvm.cli.session import Session
from kernelsvm.commands.data import load_split
from kernelsvm.commands.run_folder import claimed
from kernelsvm.commands.settings import (
    CheckpointOptions,
    DataOptions,
    Gates,
    OutputOptions,
    RunOptions,
    TuneOptions,
)
from kernelsvm.commands.train import TrainJob, run_job
from kernelsvm.commands.tune import cross_validate, search_checkpoint
from kernelsvm.report import tables
from kernelsvm.report.run_files import write_run
from kernelsvm.storage.checkpoint import CHECKPOINT_NAMES
from kernelsvm.svm.options import FitOptions
from kernelsvm.svm.solvers import resolve, warn_of_idle_options

_SETTINGS = DataOptions, FitOptions, Gates, RunOptions, CheckpointOptions, OutputOptions


@command("train", *_SETTINGS, config=True)
def train(session: Session, values: dict[str, Any]) -> int:
    """Fit a classifier, report on it and save it.

    DATA is a CSV, TSV, LIBSVM, .npz, HDF5 or .mat file, a folder of IDX files, or a name: mnist-4-5 (the
    default), digits or mnist.
    """
    return _train(session, values, None)


@command("tune", TuneOptions, *_SETTINGS, config=True)
def tune(session: Session, values: dict[str, Any]) -> int:
    """Choose C and sigma by cross-validation, then refit.

    DATA is as for train. The test samples play no part in the choice. -C or --sigma holds that value fixed.
    """
    options = FitOptions.pick(values)
    for names, grid, fixed in (
        ({"C"}, "C_grid", options.C),
        ({"sigma", "kernel_gamma"}, "sigma_grid", options.kernel_width),
    ):
        if names & values.keys():
            values.setdefault(grid, (fixed,))
    return _train(session, values, TuneOptions.pick(values))


def _train(session: Session, values: dict[str, Any], grid: TuneOptions | None) -> int:
    terminal = session.configure(values)
    data = DataOptions.pick(values)
    warn_of_idle_options(given := FitOptions.pick(values))
    options = resolve(given)
    run, keeping, gates = RunOptions.pick(values), CheckpointOptions.pick(values), Gates.pick(values)
    with (
        claimed(run, "tune" if grid else "train", keeping.resume) as folder,
        session.working(run, keeping) as executor,
    ):
        split, search, resume = load_split(data, options.seed, run.cache.folder), None, keeping.resume
        with session.signals.deferred():
            if grid is not None:
                folds = search_checkpoint(folder, split, options, grid)
                if not resume:  # of a run that --force replaces; this run's refit must not take it up
                    (folder / CHECKPOINT_NAMES["train"]).unlink(missing_ok=True)
                if (search := cross_validate(split, options, grid, executor, folds, resume)) is None:
                    return session.paused("the finished folds were saved", folder)
                best = search.cell(*search.best)
                options = replace(options, C=best["C"], sigma=best["sigma"])
            job = TrainJob(data, options, split)
            checkpoint = job.checkpoint_in(folder, keeping.checkpoint_every)
            result = run_job(job, executor, run.gram_source, checkpoint, resume and checkpoint.path.exists())
            interrupted = result.fit.stop_reason == "interrupted"
            write_run(result, not (run.no_report or interrupted), search)
            if search is not None and result.fit.converged:
                folds.discard()
    quality = result.quality
    terminal.result(
        result.summary() | (search.summary() if search else {}),
        *([tables.search_table(search)] if search else []),
        tables.run_facts(result),
        tables.confusion(quality.test or quality.train, "test" if quality.test else "train"),
        f"Saved in {folder}" + ("" if run.no_report or interrupted else ", with report.html"),
    )
    if interrupted:
        return session.paused("the best model so far and a checkpoint were saved", folder)
    return session.gate(gates.failures(result.summary()))
