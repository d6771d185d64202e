from jaxassess.cli import main

main()
