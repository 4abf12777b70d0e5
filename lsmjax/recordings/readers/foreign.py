"""Recordings that we know and cannot read. Each is named, with the way to export it."""

from typing import NoReturn

from lsmjax.errors import InputError
from lsmjax.recordings.channel import File

HEKA_SIGNATURE = rb"DAT[12A]\0\0\0\0|Nanopore Experiment Data File"


def refuse_heka(file: File) -> NoReturn:
    raise InputError(
        f"{file.path} was written by HEKA's software, whose format lsmjax does not read. In Patchmaster, choose MatLab "
        "or ASCII under Replay > Export Format and export the traces; then give the .mat or .asc file."
    )
