"""``python -m bayes_maint``."""

import sys

from bayes_maint.cli import main

sys.exit(main())
