"""The transforms of one iteration of the paper's method, with nothing between them."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import tyro
from jaxtyping import Array

from hrtf_jax import BrirSettings, configure_jax, map_tasks, source_spectrum
from hrtf_jax.dsp.conventions import SAMPLE_RATE
from hrtf_jax.estimation.methods.aligned import bucket

ITERATIONS = 500


def main(seconds: float = 3.0, whole: bool = False) -> None:
    """Print the seconds per iteration and task, with a task on each device.

    The convolution's transforms are taken in the method's two passes, or with WHOLE in one.
    """
    configure_jax()
    model, length = BrirSettings(), bucket(round(seconds * SAMPLE_RATE))
    rows, columns = source_spectrum(jnp.zeros(length), model.taps).shape
    # An STFT and its gradient, of the reverberation and of the prediction.
    framed = [(2, count, model.stft.fft_size) for count in (model.frames, length // model.stft.hop)]
    # A convolution and its gradient.
    long = 2 * ([(rows * columns,)] if whole else [(rows, columns), (columns, rows)])
    rng = np.random.default_rng(0)
    task = (
        [rng.standard_normal(shape, np.float32) for shape in framed],
        [rng.standard_normal(shape).astype(np.complex64) for shape in long],
    )
    tasks = [task] * jax.local_device_count()
    map_tasks(_there_and_back, (), tasks)
    started = time.perf_counter()
    map_tasks(_there_and_back, (), tasks)
    print((time.perf_counter() - started) / ITERATIONS / len(tasks))


def _there_and_back(_: tuple, task: tuple[list[Array], list[Array]]) -> tuple[list[Array], ...]:
    def iterate(_: Array, signals: tuple[list[Array], ...]) -> tuple[list[Array], ...]:
        framed, long = signals
        return (
            [jnp.fft.irfft(jnp.fft.rfft(one)) for one in framed],
            [jnp.fft.ifft(jnp.fft.fft(one)) for one in long],
        )

    return jax.lax.fori_loop(0, ITERATIONS, iterate, task)


if __name__ == "__main__":
    tyro.cli(main)
