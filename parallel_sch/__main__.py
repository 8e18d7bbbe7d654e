from parallel_sch.cli import main

main()
