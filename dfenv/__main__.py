from dfenv.cli import main

main()
