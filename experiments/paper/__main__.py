import sys

from experiments.paper.command import main

sys.exit(main())
