import sys

from richads.cli import main

sys.exit(main())
