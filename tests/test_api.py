"""The public names: their documentation, and that none that was released has gone."""

import inspect
import re

import pytest

import hrtf_jax

RELEASED = """
FREQUENCIES_HZ Audio BrirParameters BrirSettings Direction Estimate Failure HrirSet InputError
Problem SamplerSettings Settings Task brir compressed_cost compressed_stft convolve denoise estimate
estimate_batch load_prior personalize_hrtf read_sofa render sampler_init sampler_step score
source_spectrum write_sofa
HEAD_DIRECTIONS Calibration Colour Compensation Context DeconvolutionSettings Early Equaliser
FastSettings Finding Fit Fitted HeadBelief HeadNetworkSettings HeadPrior HeadTrainingSettings
Likelihood NetworkSettings PaperSettings PersonalHrtf Plan Population Prior Room RoomResponse
Seating StftSettings Summary Track TrainingSettings Turn TurnEstimate align calibrate compensate
complete_hrtf configure_jax denoise_head draw_head draw_hrtfs draw_room_response early_response
equalised estimate_turn fit_early fit_signals head_noise hrtf_likelihood infer_hrtf load_population
load_settings map_tasks read_equaliser record_session refine_head render_loudspeakers score_fit
seating_of simulate_recording summarise_task to_hrir to_vectors train_population train_prior
write_equaliser write_listening_page write_players
"""


WITHOUT_ARGUMENTS = {
    "FREQUENCIES_HZ",
    "HEAD_DIRECTIONS",
    "InputError",
    "BrirModel",
    "Cost",
    "Denoiser",
}


def test_every_public_name_exists_and_none_that_was_released_has_gone():
    listed = hrtf_jax.__all__
    assert all(getattr(hrtf_jax, name) is not None for name in listed)
    assert set(RELEASED.split()) <= set(listed)


@pytest.mark.parametrize("name", sorted(set(hrtf_jax.__all__) - WITHOUT_ARGUMENTS))
def test_a_docstring_explains_each_argument_and_no_other(name):
    public = getattr(hrtf_jax, name)
    section = re.search(r"(?:Args|Attributes):\n((?: .*\n?)+)|\Z", inspect.getdoc(public))
    explained = re.findall(r"^ {4}(\w+): \S", section[1] or "", re.MULTILINE)
    attributes = {
        "Failure": ["code", "role"],
        "Fit": ["trace"],
        "PersonalHrtf": ["diffuse_field", "uncertainty_db", "posterior"],
        "Population": ["score_prior"],
    }.get(name, [])
    assert explained == [*inspect.signature(public).parameters, *attributes]
    if inspect.isfunction(public) and inspect.signature(public).return_annotation is not None:
        assert "Returns:" in public.__doc__
