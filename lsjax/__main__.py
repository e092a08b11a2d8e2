import sys

from lsjax._cli.main import main

sys.exit(main())
