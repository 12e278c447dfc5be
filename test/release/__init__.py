"""What each release promised, held through its public surface alone.

The releases wrote or listed everything in `stored/`, from simulated data. Users have such files: never edit them.
"""

from pathlib import Path

STORED = Path(__file__).parent / "stored"
