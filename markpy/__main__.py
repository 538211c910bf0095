import sys

from markpy.cli import main

sys.exit(main())
