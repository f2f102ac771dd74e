import sys

from pp_eem.cli import main

sys.exit(main())
