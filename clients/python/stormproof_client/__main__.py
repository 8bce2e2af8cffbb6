"""`python -m stormproof_client` is the worker, for nodes where its script is not on the path."""

import sys

from stormproof_client.cli import main

sys.exit(main(prog="stormproof-worker"))
