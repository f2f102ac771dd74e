"""`python -m pp_eem` is `pp-eem`."""

import sys

from pp_eem.cli import main

sys.exit(main())
