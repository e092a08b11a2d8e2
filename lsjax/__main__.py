from lsjax._cli.main import run

run()
