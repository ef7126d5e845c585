"""`python -m fluidq`."""

import sys

from fluidq.cli import main

sys.exit(main())
