"""What a post-filter is given."""

from dataclasses import dataclass

from sshybrid.base.aliases import Complex, Integer, Real


@dataclass(slots=True, kw_only=True)
class Frames:
    """A run of one or more consecutive STFT frames, as C-contiguous single-precision arrays.

    Attributes
    ----------
    input : (frame, mic, freq)
        The microphones' spectra, y.
    steering : (frame, mic, freq)
        The response h towards the target, scaled to a mean square of 1 over the microphones.
    iso : (frame, output, freq)
        The isotropic beam, with one output for each reference microphone.
    hybrid : (frame, output, freq)
        The quietest beam of each bin.
    model : (frame, freq)
        Which of `Dictionary.models` that was.
    mean_power : (frame, freq)
        The mean of all beams' powers, at a reference whose `steering` has magnitude 1.
    reference : (output,)
        The index along `mic` of each output's reference microphone.
    """

    input: Complex
    steering: Complex
    iso: Complex
    hybrid: Complex
    model: Integer
    mean_power: Real
    reference: Integer
