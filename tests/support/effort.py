"""How much more than the quick run the tests try: see docs/development.md."""

import os

EFFORT = int(os.environ.get("TRIPLETFIT_TEST_EFFORT", "1"))
