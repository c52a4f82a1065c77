"""`python -m fe_efa` is the command `fe-efa`."""

from fe_efa.cli import main

main()
