"""`python -m mmrjax` is the `mmrjax` command."""

from mmrjax.cli.main import main

main()
