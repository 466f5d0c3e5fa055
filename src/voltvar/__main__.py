from voltvar.cli import main

main()
