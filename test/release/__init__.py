"""What release 0.1.0 promised, held through its public surface alone.

That release wrote or listed everything in `stored/`, from simulated data. Users have such files: never edit them.
"""

from pathlib import Path

STORED = Path(__file__).parent / "stored"
