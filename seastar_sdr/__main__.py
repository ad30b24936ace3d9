import sys

from seastar_sdr.cli.main import main

sys.exit(main())
