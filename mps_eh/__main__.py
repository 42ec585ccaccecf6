import sys

from mps_eh.cli import main

sys.exit(main())
