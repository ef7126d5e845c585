"""`python -m fluidq`."""

import sys

from fluidq._command import main

sys.exit(main())
