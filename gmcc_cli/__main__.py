from gmcc_cli.commands.main import run

run()
