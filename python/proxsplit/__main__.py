"""`python -m proxsplit`."""

from ._command import main

main()
