"""The job that serves a request."""

from kernelsvm.commands.auto import AutoJob
from kernelsvm.commands.data import Split
from kernelsvm.commands.request import Request
from kernelsvm.commands.train import TrainJob
from kernelsvm.commands.tune import TuneJob


def job_for(request: Request, split: Split) -> TrainJob:
    return {"train": TrainJob, "tune": TuneJob, "auto": AutoJob}[request.command](request, split)
