from pymed._cli import main

main()
