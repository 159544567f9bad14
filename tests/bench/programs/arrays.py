"""numpy: dense temporaries, then sparse histograms and masks. Argument: the seconds to idle.

numpy asks for huge pages on arrays from 4 MiB up, and takes its zeros from calloc.
"""

import importlib
import sys
import time

# By name, so that the type checker does not need numpy.
numpy = importlib.import_module("numpy")

random = numpy.random.default_rng(1)
frames = [random.random(1 << 20) for _ in range(24)]
means = [float((frame * frame + 1).mean()) for frame in frames]
del frames

for _ in range(3):
    histograms = [numpy.zeros(1 << 17) for _ in range(300)]
    for histogram in histograms:
        histogram[random.integers(0, len(histogram), 4)] += 1
    assert all(histogram.sum() >= 1 for histogram in histograms)

masks = [numpy.zeros((2048, 2048)) for _ in range(8)]
assert not any(mask.any() for mask in masks)

print(f'{{"idle_began_at": {time.monotonic()}}}', flush=True)
time.sleep(int(sys.argv[1]))
