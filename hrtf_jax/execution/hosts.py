"""This finds which tasks are this process's, when several processes run the same command."""

import importlib
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import jax

from hrtf_jax.errors import InputError, require
from hrtf_jax.io.atomic import unwritable
from hrtf_jax.io.drafts import draft_prefix
from hrtf_jax.io.machine import has_stale_slurm_step, slurm_gpus

_ARRAYS = ".arrays"  # In the output folder.


class Place(NamedTuple):
    number: int = 0
    of: int = 1


def own_share(
    tasks: int, out: Path, coordinator: str | None, count: int | None, index: int | None
) -> range:
    """Give the numbers of its tasks. Slurm's processes know their places without meeting."""
    # Under Open MPI, the variables of Slurm's step are those of the launcher.
    by_slurm = "SLURM_JOB_ID" in os.environ or "SLURM_ARRAY_TASK_ID" in os.environ
    if (
        by_slurm
        and coordinator is count is index is None
        and "OMPI_COMM_WORLD_SIZE" not in os.environ
    ):
        places = [_in_array(out), _in_step()]
        if (gpus := _own_gpus()) is not None:
            for kind in ("cuda", "rocm"):
                jax.config.update(f"jax_{kind}_visible_devices", ",".join(map(str, gpus)))
    else:
        places = [_joined(coordinator, count, index)]
    share = range(tasks)
    for number, of in places:
        share = share[number::of]
    return share


def _in_step() -> Place:
    """A batch script is one process, however many tasks its job may start with srun."""
    if "SLURM_STEP_NODELIST" not in os.environ or has_stale_slurm_step():
        return Place()
    return Place(_slurm("PROCID", 0), _slurm("STEP_NUM_TASKS", _slurm("NTASKS", 1)))


def _in_array(out: Path) -> Place:
    own = _slurm("ARRAY_TASK_ID", 0)
    first, last = _slurm("ARRAY_TASK_MIN", own), _slurm("ARRAY_TASK_MAX", own)
    indices = range(first, last + 1, max(_slurm("ARRAY_TASK_STEP", 1), 1))
    count = _slurm("ARRAY_TASK_COUNT", len(indices))
    if count == len(indices) and own in indices:
        return Place(indices.index(own), count)
    return _claimed(
        out / _ARRAYS / f"{_slurm('ARRAY_JOB_ID', 0)}_{first}_{last}_{count}", own, count
    )


def _claimed(folder: Path, own: int, count: int) -> Place:
    """Slurm does not tell an element of a list such as 1,4,9 which comes before it.

    So each takes the first free place, and finds it again if it is requeued. A folder cannot be
    renamed onto one that holds a file, on NFS either, so that needs no lock.
    """
    draft = folder / draft_prefix()
    try:
        draft.mkdir(parents=True)
        (draft / str(own)).touch()
        for number in range(count):
            place = folder / str(number)
            try:
                draft.rename(place)
            except OSError:
                if not place.is_dir():
                    raise
            if (place / str(own)).exists():
                return Place(number, count)
    except OSError as error:
        raise unwritable(folder, error) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    raise InputError(f"{folder}: is left from another job of the same number. Delete it.")


def _joined(coordinator: str | None, count: int | None, index: int | None) -> Place:
    """JAX detects whatever is left out."""
    port = re.fullmatch(r"\S+:(\d{1,5})", coordinator or "host:1")
    require(
        port and 0 < int(port[1]) < 2**16,
        f"--coordinator is {coordinator!r}. Give HOST:PORT, such as localhost:12345.",
    )
    require(
        count is None or count > (index or 0) >= 0,
        f"--process-id is {index} of {count} processes. Count them from 0.",
    )
    try:
        jax.distributed.initialize(coordinator, count, index, local_device_ids=_own_gpus())
        place = Place(jax.process_index(), jax.process_count())
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"The hosts could not be joined ({error}). Give --coordinator, --num-processes and "
            "--process-id together, or none of them under Slurm or on a TPU pod."
        ) from error
    # The hosts need nothing more of each other, and while joined, one that dies stops them all.
    jax.distributed.shutdown()
    # JAX lets only process 0 write to its cache, and has no public way to forget a host's number.
    with suppress(ImportError, AttributeError):
        importlib.import_module("jax._src.distributed").global_state.process_id = 0
    return place


def _own_gpus() -> list[int] | None:
    if chosen := os.getenv("JAX_LOCAL_DEVICE_IDS"):
        return [int(number) for number in re.findall(r"\d+", chosen)]
    return slurm_gpus()


def _slurm(name: str, default: int) -> int:
    text = os.getenv(f"SLURM_{name}", "").strip()
    return int(text) if text.isdecimal() else default
