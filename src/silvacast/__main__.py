from silvacast.cli import main

main()
