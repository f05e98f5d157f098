import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sshybrid.spectra.stretches import stretch_count, stretches

sizes, margins = st.integers(1, 90), st.integers(0, 50)


@given(samples=st.integers(1, 400), block=sizes, size=sizes, before=margins, after=margins)
def test_stretches_tile_a_stream_and_have_their_margins(samples, block, size, before, after):
    stream = np.arange(samples)[:, None]
    blocks = (stream[i : i + block] for i in range(0, samples, block))
    parts = list(stretches(blocks, samples, size, before, after))
    assert len(parts) == stretch_count(samples, size)
    assert np.array_equal(np.vstack([signal[own] for signal, _, own in parts]), stream)
    for signal, first, own in parts:
        start, stop = first + own.start, first + own.stop
        assert np.array_equal(signal, stream[max(start - before, 0) : stop + after])
