"""`python -m vcbls`."""

import sys

from vcbls.cli import main

if __name__ == "__main__":
    sys.exit(main())
