"""`python -m tonemodel`"""

import sys

from tonemodel.commands.cli import main

if __name__ == "__main__":
    sys.exit(main())
