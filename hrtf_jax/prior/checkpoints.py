"""This keeps training checkpoints, and is the only module that touches Orbax."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import jax
import orbax.checkpoint as ocp

from hrtf_jax.errors import InputError


def save_checkpoint(folder: Path, step: int, tree: Any) -> None:
    """Keep `tree` in place of earlier steps. Orbax commits it by a rename."""
    try:
        try:
            _save(folder, step, tree)
        except ValueError as error:
            if "Failed to acquire lock" not in str(error):
                raise
            _save_by_copy(folder, step, tree)
    except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError.
        raise OSError(
            f"{folder}: the checkpoint cannot be written ({error}). Free some disk space, then "
            "run the command again to resume."
        ) from error


def restore_checkpoint(folder: Path, like: Any) -> Any:
    """Give the latest checkpoint as host arrays shaped as in `like`, or else `like` itself."""
    if not folder.is_dir():
        return like
    try:
        with _manager(folder) as manager:
            step = manager.latest_step()
            if step is None:
                return like
            return manager.restore(step, args=ocp.args.StandardRestore(jax.device_get(like)))
    except Exception as error:  # Orbax has no error type of its own.
        raise InputError(
            f"{folder}: the checkpoint is damaged ({str(error)[:200]}). Restore it from a copy, "
            "or train into another --out folder."
        ) from error


def _save(folder: Path, step: int, tree: Any) -> None:
    with _manager(folder) as manager:
        manager.save(step, args=ocp.args.StandardSave(jax.device_get(tree)))


def _save_by_copy(folder: Path, step: int, tree: Any) -> None:
    """TensorStore writes only where it can lock, and a cluster's file system may not."""
    with _manager(folder) as manager, tempfile.TemporaryDirectory() as local:
        _save(Path(local), step, tree)
        draft = folder / f"{step}.orbax-checkpoint-tmp"  # Which Orbax deletes if it is left.
        shutil.copytree(Path(local, str(step)), draft, dirs_exist_ok=True)
        draft.rename(folder / str(step))
        for earlier in manager.all_steps():
            shutil.rmtree(folder / str(earlier))


def _manager(folder: Path) -> Any:
    options = ocp.CheckpointManagerOptions(
        max_to_keep=1, enable_async_checkpointing=False, cleanup_tmp_directories=True
    )
    return ocp.CheckpointManager(folder.resolve(), options=options)  # It wants an absolute path.
