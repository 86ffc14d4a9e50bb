"""`python -m hpcsolver` is the `hpcsolver` command."""

import sys

from hpcsolver.cli.main import main

sys.exit(main())
