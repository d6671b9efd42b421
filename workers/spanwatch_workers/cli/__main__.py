from spanwatch_workers.cli import main

main()
