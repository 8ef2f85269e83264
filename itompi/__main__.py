from itompi.cli import main

main()
