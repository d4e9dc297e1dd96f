"""`python -m bgsub`"""

import sys

from bgsub.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
