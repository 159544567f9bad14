"""Makes zero-filled buffers and only reads them. Argument: the seconds to idle afterwards."""

import sys
import time

buffers = []
for _ in range(100):
    buffers.append(bytes(8 << 20))
    assert 1 not in buffers[-1]
print(f'{{"idle_began_at": {time.monotonic()}}}', flush=True)
time.sleep(int(sys.argv[1]))
