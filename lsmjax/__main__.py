from lsmjax.cli import main

main()
