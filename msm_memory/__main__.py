"""python -m msm_memory is the msm-memory command."""

import sys

from msm_memory.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
